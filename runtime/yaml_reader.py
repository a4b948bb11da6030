"""YAML text to `Node`s, within limits that no real file comes near."""

import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from axisloop.runtime.document import Node
from axisloop.runtime.errors import InputError
from axisloop.runtime.files import MEGABYTE, read_text

MAX_BYTES = MEGABYTE // 2
MAX_DEPTH = 32
MAX_VALUES = 100_000
"""Counted with every alias written out. A long text's alias counts once for each hundred characters."""
MAX_PATH = 1000
"""Of a value's dotted name, which each value below it repeats."""

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# "007" and "8E1" stay text: they may be a serial number or a frame format. A number's field converts them.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,30}|0x[0-9a-fA-F]{1,30}|0b[01]{1,64})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Text that was copied from a web page or a PDF has no-break spaces where YAML needs plain ones.
_BLANKS = re.compile(r"(?:^|(?<=[:,{\[-]))[ \xa0]++|(?<![ \xa0])[ \xa0]++(?=[#}\]]|$)", re.MULTILINE)
_HINTS = {
    "\\t": " Indent with spaces, not tabs.",
    "expected ':'": ' Write "key: value", with a space after the colon.',
    "expected <block end>": " Indent this line as far as its neighbours.",
    "mapping values are not": ' Check the indent, and that the line above reads "key: value".',
}


def load_yaml(path: Path) -> Node:
    root = _Reader(str(path), path.parent).read(read_text(path, MAX_BYTES), "")
    root.source = path
    return root


def override(root: Node, assignment: str) -> None:
    """Apply one `--set dotted.key=VALUE`."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f'--set {assignment}: write it as dotted.key=VALUE, such as "cycle=10ms".')
    where, node = f"--set {assignment}", root
    for part in key.strip().split("."):
        if isinstance(node.value, list) and part.isdecimal() and int(part) < len(node.value):
            node = node[int(part)]
            continue
        if node.value is None:
            node.value = {}
        if not isinstance(node.value, dict):
            raise InputError(f'{where}: {node.path} has no entry "{part}".')
        new = Node(None, where, node.name_of(part), root.folder, override=assignment)
        node = node.value.setdefault(part, new)
    node.value = _Reader(where, root.folder, lines=False).read(text, node.path).value
    node.where, node.override = where, assignment


class _Reader:
    def __init__(self, name: str, folder: Path, lines: bool = True) -> None:
        self._name, self._folder, self._lines = name, folder, lines
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def read(self, text: str, path: str) -> Node:
        if "\xa0" in text:
            text = _BLANKS.sub(lambda blanks: " " * len(blanks[0]), text)
        self._events = YAML(typ="safe", pure=True).parse(text)
        documents = []
        try:
            for event in self._events:
                if isinstance(event, events.DocumentStartEvent):
                    documents.append(self._node(next(self._events), path, 0))
        except ReaderError as error:
            where = self._where(text.count("\n", 0, error.position))
            raise InputError(f"{where}: there is a control character here. Is this a text file?") from None
        except MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            if "expected ':'" in str(error.problem):  # Noticed only on the line after.
                mark = error.context_mark or mark
            hint = next((hint for sign, hint in _HINTS.items() if sign in str(error.problem)), "")
            raise InputError(f"{self._where(mark.line)}: bad YAML: {error.problem}.{hint}") from None
        except (YAMLError, ValueError, IndexError, OverflowError, AssertionError) as error:
            raise InputError(f"{self._name}: bad YAML: {error}.") from None
        documents = [document for document in documents if document.value is not None]
        if len(documents) > 1:
            raise InputError(f'{documents[1].where}: a second document starts here. Remove the "---".')
        return documents[0] if documents else Node(None, self._where(0), path, self._folder)

    def _where(self, line: int) -> str:
        return f"{self._name}:{line + 1}" if self._lines else self._name

    def _new(self, where: str, path: str, depth: int) -> Node:
        self._count += 1
        if depth > MAX_DEPTH:
            raise InputError(f"{where}: nested deeper than the limit of {MAX_DEPTH} levels.")
        if len(path) > MAX_PATH:
            raise InputError(f"{where}: the keys down to here are over the limit of {MAX_PATH:,} characters.")
        if self._count > MAX_VALUES:
            raise InputError(f"{where}: over the limit of {MAX_VALUES:,} values, with aliases written out.")
        return Node(None, where, path, self._folder)

    def _node(self, event: Any, path: str, depth: int) -> Node:
        where = self._where(event.start_mark.line)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{where}: *{event.anchor} has no finished &{event.anchor} above it.")
            return self._copy(self._anchors[event.anchor], path, depth)
        node = self._new(where, path, depth)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise InputError(f"{where}: YAML tags such as {event.tag} are not supported.")
        if isinstance(event, events.ScalarEvent):
            node.value = event.value if event.style or event.tag else _scalar(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            node.value = []
            while not isinstance(item := next(self._events), events.SequenceEndEvent):
                node.value.append(self._node(item, node.name_of(len(node.value)), depth + 1))
        else:
            node.value = self._mapping(node, depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _mapping(self, node: Node, depth: int) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        while not isinstance(key := next(self._events), events.MappingEndEvent):
            where = self._where(key.start_mark.line)
            if not isinstance(key, events.ScalarEvent):
                raise InputError(f"{where}: a key should be a plain name.")
            if key.value in own:
                raise InputError(f"{where}: {own[key.value].path} is already set at {own[key.value].where}.")
            child = self._node(next(self._events), node.name_of(key.value), depth + 1)
            child.where = where
            if key.value != "<<":
                own[key.value] = child
                continue
            for source in child.elements():
                for name, value in source.items():
                    merged.setdefault(name, self._copy(value, node.name_of(name), depth + 1))
        return merged | own

    def _copy(self, source: Node, path: str, depth: int) -> Node:
        self._count += len(source.value) // 100 if isinstance(source.value, str) else 0
        node = self._new(source.where, path, depth)
        if isinstance(source.value, dict):
            node.value = {key: self._copy(v, node.name_of(key), depth + 1) for key, v in source.items()}
        elif isinstance(source.value, list):
            node.value = [self._copy(v, node.name_of(i), depth + 1) for i, v in enumerate(source.value)]
        else:
            node.value = source.value
        return node


def _scalar(text: str) -> object:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text, 0)
    return float(text) if _FLOAT.fullmatch(text) else text
