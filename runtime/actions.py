"""`@action`: the async functions that a program offers to a fleet manager."""

import inspect
import typing
from collections.abc import Callable
from functools import partial
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, overload

from axisloop.runtime.errors import InputError
from axisloop.runtime.tasks import Procedure

A = TypeVar("A", bound=Callable[..., Procedure[Any]])
Blocking = Literal["NONE", "SOFT", "HARD"]
_MARK = "__axisloop_blocking__"
_KINDS = (bool, int, float, str, list, dict)


@overload
def action(function: A, /) -> A: ...
@overload
def action(*, blocking: Blocking) -> Callable[[A], A]: ...
def action(function: Any = None, /, *, blocking: Blocking = "NONE") -> Any:
    """Offer an async function to the fleet manager, who gives its keyword-only arguments.

    `blocking` is the least that holds, whatever the fleet manager asks for.
    """
    if blocking not in typing.get_args(Blocking):
        raise ValueError(f'blocking should be "NONE", "SOFT" or "HARD", not {blocking!r}')
    if function is None:
        return partial(action, blocking=blocking)
    if not inspect.iscoroutinefunction(function):
        raise TypeError('write @action or @action(blocking="HARD"), above an "async def"')
    setattr(function, _MARK, blocking)
    return function


class Parameter(NamedTuple):
    kind: type | None
    """None takes any value."""
    optional: bool


class Offer(NamedTuple):
    run: "partial[Procedure[Any]]"
    blocking: Blocking
    parameters: dict[str, Parameter]


def offer(function: Callable[..., Any], bind: "Callable[..., partial[Any]]") -> Offer | None:
    """None if it is no action. `bind` takes the names that it should leave open."""
    if not hasattr(function, _MARK):
        return None
    parameters, inner = {}, inspect.unwrap(function)
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            if (kind := _kind(parameter.annotation, inner.__globals__)) not in (None, *_KINDS):
                raise InputError(
                    f"{inner.__code__.co_filename}:{inner.__code__.co_firstlineno}: {function.__name__} has "
                    f'"{name}" after the *, where the fleet manager gives it, so it should be a bool, int, '
                    "float, str, list or dict."
                )
            parameters[name] = Parameter(kind, parameter.default is not parameter.empty)
    return Offer(bind(*parameters), getattr(function, _MARK), parameters)


def _kind(hint: Any, names: dict[str, Any]) -> Any:
    """`list[int] | None` is a list."""
    if isinstance(hint, str):
        try:
            hint = eval(hint, names)  # As `typing.get_type_hints` would, but for this annotation alone.
        except Exception:
            return hint
    if typing.get_origin(hint) in (UnionType, typing.Union):
        first, *others = (part for part in typing.get_args(hint) if part is not NoneType)
        hint = hint if others else first
    return None if hint in (inspect.Parameter.empty, Any, object) else typing.get_origin(hint) or hint
