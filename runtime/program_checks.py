"""Slips that Python lets pass in silence, or shows only in mid-move, found in a program's text.

The `find_` functions need only the text, and give plain values that another process can send. The `refuse_`
functions judge those against what the names turn out to be.
"""

import ast
import builtins
import dis
import inspect
import sys
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from enum import Enum
from types import CodeType
from typing import Any

from axisloop.runtime.errors import InputError, suggest
from axisloop.runtime.image import Signal

Use = tuple[int, str, str, Any]
"""A line, the kind of use, the name that is used, and what else that kind needs."""

_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)


def find_attributes(function: ast.AST) -> list[tuple[int, str, str]]:
    """The line, parameter and name of every attribute that a function uses."""
    steady = _steady_parameters(function)
    return [
        (node.lineno, node.value.id, node.attr)
        for node in ast.walk(function)
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in steady
    ]


def find_uses(function: ast.FunctionDef | ast.AsyncFunctionDef) -> list[Use]:
    steady = _steady_parameters(function)
    uses = [use for node in ast.walk(function) for use in _uses_in(node) if use[2] in steady]
    lasting: set[str] = set()
    for node in _own_nodes(function):
        match node:
            case ast.AugAssign(target=ast.Name(id=name)):
                uses.append((node.lineno, "rebound", name, None))
            case ast.Assign(targets=targets, value=value):
                kept = {part.id for part in ast.walk(value) if isinstance(part, ast.Name)}
                names = {target.id for target in targets if isinstance(target, ast.Name)}
                uses += [(node.lineno, "rebound", name, None) for name in names - kept]
            case ast.Call(func=ast.Call(func=ast.Name(id=name))):
                uses.append((node.lineno, "made", name, None))
            case ast.Global():
                lasting.update(node.names)
    for node in function.body:
        match node:
            case ast.Assign(targets=[ast.Name(id=local)], value=ast.Call(func=ast.Name(id=name))):
                if local not in lasting:
                    uses.append((node.lineno, "made", name, None))
    return sorted(uses, key=lambda use: use[:3])


def find_globals(module: CodeType) -> list[tuple[int, str]]:
    """Line and name of what functions read from the top level, unless a function also sets it."""
    read, written, codes = [], set(), [module]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname == "LOAD_GLOBAL":
                read.append(((step.positions and step.positions.lineno) or code.co_firstlineno, step.argval))
            elif step.opname == "STORE_GLOBAL":
                written.add(step.argval)
    return sorted({(line, name) for line, name in read if name not in written})


def _steady_parameters(function: ast.AST) -> set[str]:
    """Those that mean the same thing throughout."""
    nodes = list(ast.walk(function))
    parameters = [node.arg for node in nodes if isinstance(node, ast.arg)]
    rebound = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return {name for name in parameters if parameters.count(name) == 1} - rebound


def _own_nodes(scope: ast.AST) -> list[ast.AST]:
    nodes = list(ast.iter_child_nodes(scope))
    for node in nodes:
        nodes += () if isinstance(node, _SCOPES) else ast.iter_child_nodes(node)
    return nodes


def _uses_in(node: ast.AST) -> Iterator[Use]:
    operands: Sequence[ast.expr] = ()
    match node:
        case ast.Expr(value=ast.Attribute() as member) | ast.Await(value=ast.Attribute() as member):
            yield from _member("uncalled", member)
        case ast.Attribute(ctx=ast.Store()):
            yield from _member("stored", node)
        case ast.Call(func=ast.Attribute() as member, args=args, keywords=keywords):
            names = tuple(keyword.arg for keyword in keywords)
            if all(names) and not any(isinstance(arg, ast.Starred) for arg in args):
                yield from _member("called", member, len(args), names)
        case ast.Compare(left=ast.Attribute() as member, ops=[ast.Eq() | ast.NotEq()], comparators=[other]):
            operands = [other]
            if member.attr == "state" and isinstance(other, ast.Constant):
                yield from _member("compared", member, str(other.value))
        case ast.Compare(ops=[ast.In() | ast.NotIn() | ast.Is() | ast.IsNot()]) | ast.BinOp(op=ast.Mod()):
            pass
        case ast.Compare():
            operands = [node.left, *node.comparators]
        case ast.BinOp():
            operands = [node.left, node.right]
        case ast.BoolOp():
            operands = node.values[:-1]
        case ast.UnaryOp(operand=one) | ast.If(test=one) | ast.While(test=one) | ast.IfExp(test=one):
            operands = [one]
    for operand in operands:
        if isinstance(operand, ast.Name):
            yield operand.lineno, "operand", operand.id, None


def _member(kind: str, node: ast.Attribute, *more: object) -> Iterator[Use]:
    if isinstance(node.value, ast.Name):
        yield node.lineno, kind, node.value.id, (node.attr, *more)


def refuse_namesakes(file: str, module: ast.Module) -> None:
    """Nobody calls these functions by name, so nothing would show that one is lost."""
    lines: dict[str, int] = {}
    for node in module.body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            if first := lines.get(node.name):
                raise InputError(
                    f"{file}:{node.lineno}: this replaces {node.name} of line {first}. Rename one."
                )
            roles = {ast.unparse(mark).partition("(")[0].rpartition(".")[2] for mark in node.decorator_list}
            if node.name == "main" or roles & {"cyclic", "action"}:
                lines[node.name] = node.lineno


def refuse_attributes(file: str, found: Iterable[tuple[int, str, str]], bound: Mapping[str, object]) -> None:
    offered = {name: dir(thing) for name, thing in bound.items()}
    for line, name, attribute in found:
        if name in offered and attribute not in offered[name]:
            hint = suggest(attribute, (known for known in offered[name] if not known.startswith("_")))
            raise InputError(f'{file}:{line}: {name} has no "{attribute}". {hint}')


def refuse_uses(file: str, found: Iterable[Use], bound: Mapping[str, object]) -> None:
    judged = set()
    for line, kind, name, detail in found:
        if name in bound and (kind, name, detail) not in judged:
            judged.add((kind, name, detail))
            if why := _misuse(kind, name, bound[name], *detail or ()):
                raise InputError(f"{file}:{line}: {why}")


def _misuse(kind: str, name: str, thing: object, attribute: str = "", *more: Any) -> str | None:
    member, spelt = getattr(type(thing), attribute, None), f"{name}.{attribute}"
    if kind == "operand" and isinstance(thing, Signal):
        return f"{name} is a signal; its value is {name}.value."
    if kind == "rebound" and isinstance(thing, Signal):
        return f"this replaces the name {name}, and leaves the signal as it is. Assign to {name}.value."
    if kind == "uncalled" and inspect.isfunction(member):
        return f'{spelt} does nothing until it is called. Write "{spelt}(...)".'
    if kind == "stored" and isinstance(member, property) and member.fset is None:
        return f"{spelt} can only be read."
    if kind == "called" and isinstance(member, property):
        return f"{spelt} is a value. Leave out the brackets."
    if kind == "called" and inspect.isfunction(member):
        return _wrong_arguments(spelt, inspect.signature(getattr(thing, attribute)), *more)
    if kind == "compared" and isinstance(state := getattr(thing, attribute), Enum):
        if more[0] not in (states := [known.value for known in type(state)]):
            return f'{spelt} is never "{more[0]}". {suggest(more[0], states)}'
    return None


def _wrong_arguments(call: str, signature: inspect.Signature, count: int, names: Sequence[str]) -> str | None:
    try:
        signature.bind(*range(count), **dict.fromkeys(names))
    except TypeError as error:
        bare = [p.replace(annotation=p.empty, default=p.empty) for p in signature.parameters.values()]
        return f"{call}(): {error}. It takes {inspect.Signature(bare)}."
    return None


def refuse_blocks(file: str, found: Iterable[Use], top: Mapping[str, object]) -> None:
    """For a function that is called in every scan."""
    for line, kind, name, _ in found:
        if kind == "made" and getattr(top.get(name), "__module__", None) == "axisloop.runtime.iec":
            raise InputError(
                f"{file}:{line}: this {name} is made anew in every scan, so it remembers nothing. "
                "Make it once, outside the function."
            )


def refuse_globals(
    file: str, found: Iterable[tuple[int, str]], top: Container[str], machine: Container[str]
) -> None:
    for line, name in found:
        if name not in top and not hasattr(builtins, name):
            hint = "Add it to the function's parameters." if name in machine else import_hint(name)
            raise InputError(f'{file}:{line}: "{name}" is not defined. {hint}'.strip())


def import_hint(name: str) -> str:
    """Where a program gets this name, if it is one of ours."""
    for package in ("axisloop.runtime", "axisloop.axes"):
        if name in getattr(sys.modules.get(package), "__all__", ()):
            return f'Write "from {package} import {name}".'
    return ""
