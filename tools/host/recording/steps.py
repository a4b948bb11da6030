"""One call of the scan with its result, as the recorder notes it and as the file has it.

In memory a step is a tuple of the fields below. In the file it is a list, with each time as the
nanoseconds since the last, and bytes in hexadecimal.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from axisloop.runtime.ports import BUS_STATE
from axisloop.tools.host.recording.container import Unusable

Step = tuple[Any, ...]

NOW, WAIT, CAN_SEND, CAN_RECEIVE, SEND, RECEIVE, NOTHING, REOPEN = "n", "w", "cs", "cr", "s", "r", "-", "o"
FAILED, REQUESTS, INTERRUPTED, VARIABLES, END = "!", "q", "i", "v", "end"

_DEEPEST = 32


def _store(value: Any) -> Any:
    """A plain value, as JSON can hold it: what JSON lacks becomes an object with one key."""
    if isinstance(value, list):
        return list(map(_store, value))
    if isinstance(value, tuple):
        return {"tuple": list(map(_store, value))}
    if isinstance(value, dict):
        return {"dict": [[_store(key), _store(item)] for key, item in value.items()]}
    return {"bytes": value.hex()} if isinstance(value, bytes) else value


def _load(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise ValueError
    match value:
        case list():
            return [_load(item, depth + 1) for item in value]
        case {"tuple": list(items)}:
            return tuple(_load(items, depth))
        case {"dict": list(pairs)}:
            return {_load(key, depth + 1): _load(item, depth + 1) for key, item in pairs}
        case {"bytes": str(digits)}:
            return bytes.fromhex(digits)
        case dict():
            raise ValueError
    return value


def _of(kind: type) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if type(value) is not kind:
            raise ValueError
        return value

    return check


def _frames(stored: Any) -> list[tuple[int, bytes]]:
    frames = [(can_id, bytes.fromhex(digits)) for can_id, digits in stored]
    if not all(type(can_id) is int and BUS_STATE <= can_id < 0x800 for can_id, _ in frames):
        raise ValueError
    return frames


class _Field(NamedTuple):
    store: Callable[[Any], Any]
    load: Callable[[Any], Any]


_TIME, _NUMBER = _Field(int, _of(int)), _Field(int, _of(int))
_TEXT, _FLAG, _BYTES = _Field(str, _of(str)), _Field(bool, _of(bool)), _Field(bytes.hex, bytes.fromhex)
_FRAMES = _Field(lambda frames: [(can_id, data.hex()) for can_id, data in frames], _frames)
_VALUES = _Field(_store, lambda values: _load(_of(list)(values)))

_FIELDS: dict[str, tuple[_Field, ...]] = {
    NOW: (_TIME,),
    WAIT: (_TIME,),
    CAN_SEND: (_TIME, _TEXT, _NUMBER, _BYTES, _FLAG),  # The bus, the frame, and whether the port took it.
    CAN_RECEIVE: (_TIME, _TEXT, _FRAMES),
    SEND: (_TIME, _TEXT, _BYTES, _FLAG),
    RECEIVE: (_TIME, _TEXT, _BYTES),
    NOTHING: (_TEXT,),  # A port had nothing to give.
    REOPEN: (_TEXT,),
    FAILED: (_TEXT,),  # The port's next call, which follows, raised an error with this text.
    REQUESTS: (_TEXT, _VALUES),
    INTERRUPTED: (),  # A program that overstayed was interrupted in this scan.
    VARIABLES: (_VALUES,),
    END: (_NUMBER,),
}
_TIMED = {kind for kind, fields in _FIELDS.items() if fields and fields[0] is _TIME}


class Coder:
    """For one file, in one direction."""

    def __init__(self) -> None:
        self._time_ns = 0

    def store(self, step: Step) -> list[Any]:
        kind = step[0]
        stored = [kind, *[field.store(value) for field, value in zip(_FIELDS[kind], step[1:], strict=True)]]
        if kind in _TIMED:
            stored[1], self._time_ns = step[1] - self._time_ns, step[1]
        return stored

    def load(self, stored: Any) -> Step:
        try:
            kind, *values = stored
            values = [field.load(value) for field, value in zip(_FIELDS[kind], values, strict=True)]
            if kind in _TIMED:
                if not 0 <= values[0] < (1 << 62) - self._time_ns:
                    raise ValueError
                values[0] = self._time_ns = self._time_ns + values[0]
        except (ValueError, TypeError, KeyError):
            raise Unusable("is damaged: it holds a step that no run makes") from None
        return kind, *values


def read(blocks: Iterable[Any]) -> Iterator[Step]:
    """The steps in the blocks that follow the header."""
    coder = Coder()
    for block in blocks:
        yield from map(coder.load, block if isinstance(block, list) else [None])


def without_bytecode(source: str, value: Any) -> Any:
    """An edited program enters the scan as text and as bytecode. Given no bytecode, it uses the text."""
    if source != "reload":
        return value
    if isinstance(value, list | tuple):
        return type(value)(without_bytecode(source, item) for item in value)
    if isinstance(value, dict):
        return {key: without_bytecode(source, item) for key, item in value.items()}
    return b"" if isinstance(value, bytes) else value
