"""The first block of a recording: all that the run was made of."""

import base64
import linecache
import sys
import zlib
from collections.abc import Iterator, Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from axisloop.runtime.document import Node
from axisloop.runtime.files import MEGABYTE, read_bytes, read_text
from axisloop.runtime.run import Run
from axisloop.runtime.variables import Variable
from axisloop.runtime.yaml_reader import MAX_DEPTH, MAX_PATH, MAX_VALUES
from axisloop.tools.host.edits import own_modules
from axisloop.tools.host.recording.container import Unusable

_LARGEST_FILE = 16 * MEGABYTE
_MOST = Field(max_length=10_000)
_Label = Annotated[str, Field(pattern=r"^[ -~]{0,60}$")]
_ModuleFile = Annotated[str, Field(pattern=r"^(\w+/)*\w+\.py$", max_length=250)]


class Header(BaseModel):
    """A field that is added needs a default. An earlier axisloop passes over it."""

    model_config = ConfigDict(strict=True, extra="ignore", defer_build=True)

    axisloop: _Label
    code: _Label = ""
    path: str
    machine: dict[str, Any]
    """The machine file, with the overrides applied."""
    overrides: list[str]
    files: Annotated[dict[str, str], _MOST]
    """The files that it names, by absolute path, in base 64."""
    programs: Annotated[list[list[str]], _MOST]
    """The absolute path and the text of each."""
    modules: Annotated[dict[_ModuleFile, str], _MOST]
    """The text of what they import from beside them."""
    variables: dict[str, bool | int | float]
    """As the run began, so with the retained values."""
    duration: Annotated[float, Field(ge=0, le=1e9)] | None
    attended: bool
    gateways: list[str]
    sources: list[str]


def this_axisloop() -> tuple[str, str]:
    """The release, and a checksum of its code, since installs from git share a release's number."""
    checksum = 0
    for package in ("runtime", "axes", "tools"):
        for path in sorted(Path(import_module(f"axisloop.{package}").__path__[0]).rglob("*.py")):
            checksum = zlib.crc32(path.read_bytes(), checksum)
    return version("axisloop"), f"{checksum:08x}"


def describe(life: Run, duration: float | None, gateways: Sequence[str], files: bool = True) -> Header:
    machine, file = life.machine, life.machine.file
    nodes, programs = list(_walk(file)), [program.path for program in machine.programs.loaded]
    unread = {id(file), *map(id, file["programs"].elements())}
    named = {node.value: node.source for node in nodes if files and node.source and id(node) not in unread}
    modules = {
        name.replace(".", "/") + ("/__init__.py" if path.endswith("/__init__.py") else ".py"): Path(path)
        for name, path in own_modules(map(str, programs)).items()
    }
    release, code = this_axisloop()
    return Header.model_construct(
        axisloop=release,
        code=code,
        path=str((file.source or file.folder).absolute()),
        machine=file.plain(),
        overrides=list(dict.fromkeys(node.override for node in nodes if node.override)),
        files={
            key: base64.b64encode(read_bytes(path, _LARGEST_FILE)).decode() for key, path in named.items()
        },
        programs=[[str(path.absolute()), loaded_text(path)] for path in programs],
        modules={name: read_text(path) for name, path in modules.items()},
        variables={name: variable.value for name, variable in machine.all(Variable).items()},
        duration=duration,
        attended=life.attended,
        gateways=list(gateways),
        sources=list(machine.sources),
    )


def loaded_text(program: Path) -> str:
    return "".join(linecache.getlines(str(program)))


def _walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node.value, dict | list):
        for child in node.value.values() if isinstance(node.value, dict) else node.value:
            yield from _walk(child)


def parse(value: Any) -> Header:
    if value is None:
        raise Unusable("was cut short before its first scan")
    try:
        header = Header.model_validate(value)
    except ValidationError as error:
        key = str((error.errors()[0]["loc"] or ["all"])[0])
        raise Unusable(f"is damaged: {key[:40]!r} in its header is not as a run writes it") from None
    if any(len(program) != 2 for program in header.programs):
        raise Unusable("is damaged: 'programs' in its header is not as a run writes it")
    return header


def machine_file(header: Header, where: str, scratch: Path) -> Node:
    """The recorded machine file. The files that it names are unpacked, under names of our own."""
    copies = {}
    for number, (path, content) in enumerate(header.files.items()):
        copies[path] = scratch / f"{number}-{_harmless(path)}"
        try:
            copies[path].write_bytes(base64.b64decode(content, validate=True))
        except ValueError:
            raise Unusable("is damaged: a file in its header is not as a run writes it") from None
    count = 0

    def build(value: Any, name: str, depth: int) -> Node:
        nonlocal count
        count += 1
        if depth > MAX_DEPTH or count > MAX_VALUES or len(name) > MAX_PATH:
            raise Unusable("has a machine file that is over the limits of size and depth")
        node = Node(value, where, name, scratch)
        if isinstance(value, dict):
            node.value = {key: build(item, node.name_of(key), depth + 1) for key, item in value.items()}
        elif isinstance(value, list):
            node.value = [build(item, node.name_of(key), depth + 1) for key, item in enumerate(value)]
        elif isinstance(value, str):
            # Should this be a path, it is never one of this computer's files.
            node.source = copies.get(value, scratch / "not in the recording")
        return node

    root = build(header.machine, "", 0)
    root.source = Path(header.path)
    return root


def unpack_programs(header: Header, scratch: Path) -> list[Path]:
    paths = [scratch / f"program-{n}" / _harmless(path) for n, (path, _) in enumerate(header.programs)]
    texts = dict(zip(paths, (text for _, text in header.programs), strict=True))
    texts |= {scratch / "modules" / name: text for name, text in header.modules.items()}
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", errors="replace")
    sys.path.append(str(scratch / "modules"))
    return paths


def _harmless(path: str) -> str:
    name = "".join(c if c.isascii() and (c.isalnum() or c in "._-") else "_" for c in path.rpartition("/")[2])
    return name[-100:].lstrip(".") or "file"
