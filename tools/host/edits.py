"""The process that watches programs' files, and reads, compiles and tries each edit for the scan.

A program's top level has to run in the scan's process in the end. So it runs in a child of this one
first, and an edit that fails, hangs or takes long there never reaches the scan.
"""

import ast
import marshal
import os
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import InputError
from axisloop.runtime.loader import Source, execute, read_source
from axisloop.runtime.worker import Channel

Packed = tuple[Any, ...]
Edit = tuple[list[Packed], dict[str, Packed]]
"""The programs, and by name the modules beside them that they import."""

_LOOK_SECONDS = 0.15
_TRIAL_SECONDS = 10
_TRIES = 3
"""The first try also fills the disk cache, and a busy host may slow any of them."""


def pack(source: Source) -> Packed:
    return MAGIC_NUMBER, *source._replace(code=marshal.dumps(source.code))  # type: ignore[arg-type]


def unpack(packed: Packed) -> Source:
    magic, filename, text, code, *rest = packed
    # A recording may be replayed by another version of Python.
    usable = marshal.loads(code) if magic == MAGIC_NUMBER else compile(text, filename, "exec")
    return Source(filename, text, usable, *rest)


def own_modules(programs: Iterable[str]) -> dict[str, str]:
    """Name and file of each imported module that lies beside one of these programs."""
    folders = {os.path.dirname(Path(program).absolute()) for program in programs}
    found = {}
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        stems = (os.path.join(folder, *name.split(".")) for folder in folders)
        if any(file in (f"{stem}.py", f"{stem}/__init__.py") for stem in stems):
            found[name] = str(file)
    return found


def watch(
    channel: Channel, programs: Sequence[str], beside: Sequence[str], imported: Sequence[str], budget: float
) -> None:
    """Sends ("edit", asked, Edit) or ("broken", asked, why), after a save and when the scan asks."""
    files, libraries = {*programs, *beside}, set(imported)
    seen = read = _stamps(files)
    channel.send("ready")
    while (asked := bool(channel.wait(_LOOK_SECONDS))) or channel.alive:
        # An editor may write a file in several steps, so it must stay the same for one look.
        before, seen = seen, _stamps(files)
        if asked or (seen == before and seen != read):
            kind, content, touched = _examine(programs, libraries, budget)
            files.update(touched)
            seen = read = _stamps(files) | seen
            channel.send((kind, asked, content))


def _stamps(files: Iterable[str]) -> dict[str, object]:
    stamps: dict[str, object] = dict.fromkeys(files)
    for file in stamps:
        with suppress(OSError):
            status = os.stat(file)
            stamps[file] = status.st_mtime_ns, status.st_size, status.st_ino
    return stamps


def _examine(programs: Sequence[str], libraries: set[str], budget: float) -> tuple[str, Any, list[str]]:
    for _ in range(_TRIES):
        kind, content, touched, seconds = _in_child(programs, libraries)
        if kind == "broken" or seconds <= budget:
            return kind, content, touched
        if seconds > 1:
            break
    why = (
        f"{', '.join(programs)}: the top level takes {seconds * 1000:.0f} ms, and the scan can spare "
        f"{budget * 1000:.0f} ms. A large new import, or slow work outside the functions, needs a restart."
    )
    return "broken", why, touched


def _in_child(programs: Sequence[str], libraries: set[str]) -> Any:
    ours, theirs = os.pipe()
    if not (child := os.fork()):
        try:
            signal.alarm(_TRIAL_SECONDS)
            for descriptor in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            with open(theirs, "wb") as pipe:
                marshal.dump(_try(programs, libraries), pipe)
        finally:
            os._exit(0)
    os.close(theirs)
    with open(ours, "rb") as answer:
        try:
            return marshal.load(answer)
        except EOFError:
            why = f"the top level crashed, or did not end within {_TRIAL_SECONDS} s."
            return "broken", f"{', '.join(programs)}: {why}", [], 0.0
        finally:
            os.waitpid(child, 0)


def _try(programs: Sequence[str], libraries: set[str]) -> tuple[str, Any, list[str], float]:
    # Cached bytecode goes by whole seconds, and could hide a quick second edit from the next start.
    sys.dont_write_bytecode = True
    watcher = _ImportWatcher(programs, libraries)
    try:
        sources = [read_source(Path(program)) for program in programs]
        for source in sources:
            _import_known(source, libraries)
        sys.meta_path.insert(0, watcher)
        started = time.perf_counter()
        for source in sources:
            execute(source)
        seconds = time.perf_counter() - started - watcher.excused
        beside = {name: pack(read_source(Path(file))) for name, file in own_modules(programs).items()}
    except InputError as error:
        return "broken", str(error), watcher.files, 0.0
    return "edit", ([pack(source) for source in sources], beside), watcher.files, seconds


def _import_known(source: Source, libraries: set[str]) -> None:
    """What the scan's process has imported already costs it nothing, so that is left out of the timing."""
    for node in ast.walk(ast.parse(source.text)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}", *(f"{node.module}.{name}" for name in names)]
        for name in libraries.intersection(names):
            with suppress(Exception):
                import_module(name)


class _ImportWatcher:
    """Notes the files of the programs' own modules as they are imported, even those that then fail."""

    def __init__(self, programs: Sequence[str], libraries: set[str]) -> None:
        self._folders = {Path(program).absolute().parent for program in programs}
        self._libraries = libraries
        self.files: list[str] = []
        self.excused = 0.0
        """Seconds spent here."""

    def find_spec(self, name: str, *_: object) -> None:
        started, excused = time.perf_counter(), self.excused
        for stem in (folder.joinpath(*name.split(".")) for folder in self._folders):
            for file in filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")):
                self.files.append(str(file))
                with suppress(InputError):
                    _import_known(read_source(file), self._libraries)
        self.excused = excused + time.perf_counter() - started
