"""Loads a program file and binds its parameters, so that mistakes show before anything moves.

`read_source` does all that needs a disk or a parser, so that another process can do it for a scan
that is already running. `Loader.link` does the rest.
"""

import ast
import inspect
import linecache
import re
import sys
import traceback
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

from axisloop.runtime import program_checks, tasks
from axisloop.runtime.actions import Offer, offer
from axisloop.runtime.errors import InputError, suggest
from axisloop.runtime.files import read_text
from axisloop.runtime.image import Image, Signal

F = TypeVar("F", bound=Callable[..., None])
_WAITS = (tasks.sleep, tasks.until, tasks.all_of, tasks.any_of, tasks.within, tasks.next_scan)
_ROLE = "__axisloop_role__"
_MISSING = re.compile(
    r"NameError: name '(\w+)' is not defined|ImportError: cannot import name '(\w+)' from 'axisloop[\w.]*'"
)


def cyclic(function: F) -> F:
    """Mark a plain function to be called every scan, before `main`."""
    if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
        raise TypeError(f'@cyclic needs a plain "def": {function.__name__} must return in every scan')
    setattr(function, _ROLE, "cyclic")
    return function


@dataclass
class Program:
    path: Path
    module: ModuleType
    main: "partial[tasks.Procedure[Any]] | None" = None
    cyclic: "list[partial[object]]" = field(default_factory=list)
    actions: dict[str, Offer] = field(default_factory=dict)


class Source(NamedTuple):
    filename: str
    text: str
    code: CodeType
    bare_calls: list[tuple[int, str]]
    """Line and name of each call whose result is thrown away."""
    attributes: dict[int, list[tuple[int, str, str]]]
    """By each function's first line: the line, parameter and name of every attribute that it uses."""
    uses: Mapping[int, list[program_checks.Use]] = {}
    """By each function's first line. Like the next, a recording may lack it."""
    global_names: Sequence[tuple[int, str]] = ()


def read_source(path: Path) -> Source:
    text, filename = read_text(path), str(path)
    try:
        tree = ast.parse(text, filename)
        code = compile(tree, filename, "exec", dont_inherit=True)
    except SyntaxError as error:
        raise InputError(f"{path}:{error.lineno or 1}: {error.msg}.") from None
    except (ValueError, RecursionError, MemoryError):
        raise InputError(f"{path}: this is not Python source, or it is nested too deeply.") from None
    program_checks.refuse_namesakes(filename, tree)
    uses: dict[int, list[program_checks.Use]] = {}
    source = Source(filename, text, code, [], {}, uses, program_checks.find_globals(code))
    for node in ast.walk(tree):
        match node:
            case ast.Expr(value=ast.Call(func=ast.Name(id=name))):
                source.bare_calls.append((node.lineno, name))
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                first_line = min(part.lineno for part in (node, *node.decorator_list))
                source.attributes[first_line] = program_checks.find_attributes(node)
                uses[first_line] = program_checks.find_uses(node)
    return source


def remember_text(filename: str, text: str) -> None:
    """Messages quote the text that runs, without touching the disk from the scan."""
    linecache.cache[filename] = (len(text), None, text.splitlines(keepends=True), filename)


def execute(source: Source) -> ModuleType:
    """Run a program's top level."""
    path, filename = Path(source.filename), source.filename
    remember_text(filename, source.text)
    module = ModuleType(f"axisloop_program_{path.stem}")
    module.__file__ = filename
    sys.modules[module.__name__] = module
    if (folder := str(path.parent.absolute())) not in sys.path:
        sys.path.append(folder)
    try:
        exec(source.code, vars(module))
    except (Exception, SystemExit) as error:
        lines = [n for f, n in traceback.walk_tb(error.__traceback__) if f.f_code.co_filename == filename]
        cause = f"{type(error).__name__}: {error}"
        if (missing := _MISSING.match(cause)) and (
            hint := program_checks.import_hint(missing[1] or missing[2])
        ):
            cause = f"{missing[0]}. {hint}"
        raise InputError(f"{path}:{lines[-1]}: {cause}") from None
    for line, name in source.bare_calls:
        called = vars(module).get(name)
        if isinstance(called, FunctionType) and (called in _WAITS or inspect.iscoroutinefunction(called)):
            raise InputError(f'{path}:{line}: {name}() does not wait by itself. Write "await {name}(...)".')
    return module


class Loader:
    def __init__(self, names: Mapping[str, object], image: Image) -> None:
        self._names, self._image = names, image

    def load(self, path: Path) -> Program:
        return self.link(read_source(path))

    def link(self, source: Source) -> Program:
        path, module = Path(source.filename), execute(source)
        program_checks.refuse_globals(source.filename, source.global_names, vars(module), self._names)
        program = Program(path, module)
        for value in dict.fromkeys(v for v in vars(module).values() if isinstance(v, FunctionType)):
            if getattr(value, _ROLE, None) == "cyclic":
                program.cyclic.append(self.bind(value, source))
            elif action := offer(value, partial(self.bind, value, source)):
                program.actions[value.__name__] = action
        if (main := vars(module).get("main")) is not None:
            if not inspect.iscoroutinefunction(main):
                line = main.__code__.co_firstlineno if isinstance(main, FunctionType) else 1
                raise InputError(f'{path}:{line}: main should be an "async def", so that it can wait.')
            program.main = self.bind(main, source)
        elif not (program.cyclic or program.actions):
            raise InputError(f'{path}:1: there is no "async def main" and no @cyclic function to run.')
        return program

    def bind(self, function: Callable[..., Any], source: Source | None = None, *later: str) -> "partial[Any]":
        """`function` with its parameters filled in by name, but for those that the caller gives `later`."""
        code = inspect.unwrap(function).__code__
        where = f"{code.co_filename}:{code.co_firstlineno}: {function.__name__}"
        # A parameter cannot hold a dot, so x_position stands for x.position.
        known = {name.replace(".", "_"): signal for name, signal in self._image.items()} | dict(self._names)
        try:
            hints = typing.get_type_hints(function)
        except Exception:  # Annotations are optional, and may name what only a type checker imports.
            hints = {}
        arguments = {}
        for name, parameter in inspect.signature(function).parameters.items():
            if name in later or parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                continue
            if name in known:
                if wanted := _mismatch(known[name], hints.get(name)):
                    raise InputError(f'{where} takes "{name}" as {wanted}.')
                arguments[name] = known[name]
            elif parameter.default is parameter.empty:
                hint = suggest(name, self._names)
                raise InputError(f'{where} asks for "{name}", which the machine file does not name. {hint}')
        if source and source.filename == code.co_filename:
            file, line = source.filename, code.co_firstlineno
            program_checks.refuse_attributes(file, source.attributes.get(line, ()), arguments)
            program_checks.refuse_uses(file, source.uses.get(line, ()), arguments)
            if getattr(function, _ROLE, None) == "cyclic":
                program_checks.refuse_blocks(file, source.uses.get(line, ()), function.__globals__)
        return partial(function, **arguments)


def _mismatch(thing: object, hint: Any) -> str | None:
    kind = typing.get_origin(hint) or hint
    ours = getattr(kind, "__module__", "").startswith("axisloop.")
    if isinstance(kind, type) and (ours or kind in (bool, int, float, str)) and not isinstance(thing, kind):
        actual = "Signal" if isinstance(thing, Signal) else type(thing).__name__
        return f"{kind.__name__}, but the machine file makes it {actual}"
    if isinstance(thing, Signal) and (held := typing.get_args(hint)) in ((bool,), (int,), (float,)):
        wanted = held[0].__name__
        if wanted not in thing.type and not (wanted == "float" and "int" in thing.type):
            return f"Signal[{wanted}], but its type is {thing.type}"
    return None
