"""Short ways to write a row of an FDA map."""

from dataclasses import replace

from axisloop.axes.drives.parameters import Parameter, Type


def real(
    address: int, name: str, title: str, low: float | None = None, high: float | None = None, unit: str = ""
) -> Parameter:
    return Parameter(name, address, "f32", title, low, high, unit)


def whole(
    address: int, name: str, title: str, low: int | None = None, high: int | None = None, unit: str = ""
) -> Parameter:
    """An integer uses the low half of its register, unless its range needs more."""
    kind: Type
    if low is not None and low < 0:
        kind = "i16" if low >= -0x8000 else "i32"
    else:
        kind = "u16" if high is None or high <= 0xFFFF else "u32"
    return Parameter(name, address, kind, title, low, high, unit)


def status(*rows: Parameter) -> tuple[Parameter, ...]:
    return tuple(replace(row, access="r", role="status") for row in rows)


def starred(row: Parameter) -> Parameter:
    """A row that the manual marks with a star: it changes only while the servo is off."""
    return replace(row, change="disabled")


def link(row: Parameter) -> Parameter:
    return replace(row, role="link")


def action(row: Parameter) -> Parameter:
    """Writing it makes the drive do something, so no backup may hold it."""
    return replace(row, role="command")


def command(address: int, name: str, title: str, kind: Type = "u16") -> Parameter:
    return Parameter(name, address, kind, title, access="w", role="command")


def io_status(address: int, name: str) -> Parameter:
    return Parameter(name, address, "u32", "I/O Status", access="r", role="status")


def slots(group: str) -> tuple[Parameter, ...]:
    return tuple(
        real(0x01F4 + slot, f"{group}-{slot + 1:02}", f"Position CMD{slot}", -99999.9, 99999.9, "user")
        for slot in range(32)
    )
