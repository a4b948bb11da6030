"""A YAML document whose every value knows its file and line, so that any layer can blame it."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from axisloop.runtime.errors import InputError, suggest
from axisloop.runtime.settings import KeyProblem

T = TypeVar("T")


@dataclass(slots=True)
class Node:
    value: Any
    """A scalar, a list of nodes, or a dict of nodes."""
    where: str
    """Such as "machine.yaml:14"."""
    path: str
    """Such as "axes.x.limits"; empty at the top."""
    folder: Path
    source: Path | None = None
    """The file that this value names, once `file` has found it. At the top, the document's own."""
    override: str | None = None
    """The `--set` that made this value."""

    def error(self, text: str) -> InputError:
        """An error whose sentence starts with this value's name: `node.error("has no bus")`."""
        return InputError(f"{self.where}: {self.path or 'the file'} {text}")

    def __contains__(self, key: str) -> bool:
        return isinstance(self.value, dict) and key in self.value

    def __getitem__(self, key: str | int) -> Node:
        """The child, or an empty node that stands on this one's line."""
        if isinstance(self.value, list) and isinstance(key, int) and key < len(self.value):
            return self.value[key]  # type: ignore[no-any-return]
        if str(key) in self:
            return self.value[str(key)]  # type: ignore[no-any-return]
        return Node(None, self.where, self.name_of(key), self.folder)

    def name_of(self, key: str | int) -> str:
        return f"{self.path}.{key}" if self.path else str(key)

    def items(self) -> Iterator[tuple[str, Node]]:
        if not isinstance(self.value, dict | None):
            raise self.error('should hold "name: value" entries.')
        return iter((self.value or {}).items())

    def elements(self) -> list[Node]:
        """The entries of a list. A lone value counts as a list of one."""
        if isinstance(self.value, list):
            return self.value
        return [] if self.value is None else [self]

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        if isinstance(self.value, list):
            return [child.plain() for child in self.value]
        return self.value

    def file(self) -> Path:
        """The file that this value names. The value becomes absolute, so a copy works from anywhere."""
        if not isinstance(self.value, str):
            raise self.error("should be the path of a file.")
        path = self.source or self.folder / self.value
        try:
            found = path.is_file()
        except OSError:
            found = False
        if not found:
            raise self.error(f"names {path}, which is not a file. Paths are relative to the machine file.")
        self.value, self.source = str(path.absolute()), path
        return path

    def files(self) -> list[Path]:
        """This document, and every file that it has been found to name."""
        children = self.value.values() if isinstance(self.value, dict) else self.value
        nested = children if isinstance(self.value, dict | list) else ()
        return ([self.source] if self.source else []) + [path for child in nested for path in child.files()]

    def choose(self, options: Mapping[str, T], what: str) -> T:
        """The option that this value names."""
        if self.value is None:
            raise self.error(f"is missing. {suggest('', options)}")
        name = str(self.plain())
        if name not in options:
            raise self.error(f'is "{name}", but there is no such {what}. {suggest(name, options)}')
        return options[name]

    def only(self, keys: Collection[str]) -> None:
        for key, _ in self.items():
            if key not in keys:
                raise self.unknown(key, keys)

    def parse(self, kind: type[T]) -> T:
        """Validate this value as a settings model, or as any type that pydantic knows."""
        data = self.plain()
        try:
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                result: Any = kind.model_validate({} if data is None else data)
            else:
                result = TypeAdapter(kind).validate_python(data)
        except ValidationError as error:
            # A misspelt key also leaves one missing; the misspelling is the cause.
            first = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
            raise self._explain(first, kind) from None
        _refuse_misreading(self, result)
        return result  # type: ignore[no-any-return]

    def unknown(self, key: str, keys: Collection[str]) -> InputError:
        owner = self.path or "the file"
        return InputError(f'{self[key].where}: {owner} has no setting "{key}". {suggest(key, keys)}')

    def _explain(self, error: ErrorDetails, kind: object) -> InputError:
        node, keys = self, error["loc"]
        for key in keys[:-1] if error["type"] in ("extra_forbidden", "missing") else keys:
            # Pydantic also puts the names of a union's members into the path.
            if str(key) in node or (isinstance(key, int) and isinstance(node.value, list)):
                node = node[key]
                kind = _fields(kind).get(str(key), kind)
        if isinstance(cause := error.get("ctx", {}).get("error"), KeyProblem):
            return reduce(Node.__getitem__, cause.key.split("."), node).error(f"{cause}.")
        if error["type"] == "extra_forbidden":
            return node.unknown(str(keys[-1]), _fields(kind))
        if error["type"] == "missing":
            lack = f'the setting "{keys[-1]}"' if isinstance(keys[-1], str) else "more values"
            return node.error(f"needs {lack}.")
        if error["type"] in ("model_type", "dict_type"):
            return node.error('should hold "name: value" entries.')
        text = error["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
        end = "" if text.endswith("?") else "."
        text = text.split(", unable to parse")[0].replace("Tuple should", "should").replace("tuple", "list")
        text = text.replace(" after validation", "")
        if node.value is None:
            return node.error(f"is empty, but {text}{end}")
        if isinstance(node.value, dict | list):
            return node.error(text + end)
        return node.error(f'is "{str(node.value)[:60]}", but {text}{end}')


def _refuse_misreading(node: Node, result: object) -> None:
    """Pydantic would read `true` as 1, and the name 1.10 as "1.1"."""
    if isinstance(node.value, float) and isinstance(result, str):
        raise node.error("reads as a number, which may change its spelling. Put it in quotes.")
    if isinstance(node.value, bool) and type(result) in (int, float):
        raise node.error(f"is {str(node.value).lower()}, but should be a number.")
    if isinstance(node.value, list) and isinstance(result, list | tuple):
        for child, item in zip(node.value, result, strict=False):
            _refuse_misreading(child, item)
    elif isinstance(node.value, dict) and isinstance(result, BaseModel | dict):
        for key, item in dict(result).items():
            _refuse_misreading(node[key], item)


def _fields(kind: object) -> dict[str, object]:
    """The keys of the settings models in an annotation, such as `list[Model] | None`."""
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    return {key: inner for argument in get_args(kind) for key, inner in _fields(argument).items()}
