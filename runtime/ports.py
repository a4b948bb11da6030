"""What the scan needs from the world: a clock and ports.

Everything that enters a scan comes through these, so the same code runs on hardware, on twins in
virtual time, and on a recording. No call here may block, except `Clock.wait`.
"""

from typing import Protocol

Frame = tuple[int, bytes]
"""A CAN data frame: its 11-bit identifier and its data, or one of the reports below."""

FOREIGN = -1
"""In place of an identifier: an extended or remote frame, or a garbled adapter line, was skipped."""

BUS_STATE = -2
"""In place of an identifier: the controller is now b"error-active", b"error-passive" or b"bus-off"."""

REFUSED: Frame = BUS_STATE, b"refused"
"""The adapter has turned down a frame that `send` had passed on. The controller's state is as it was."""

REMOTE = 1 << 30
"""Added to an identifier in `send`: a remote frame, which asks for as many bytes as its data has.

It is the bit that SocketCAN uses for the same purpose.
"""


def frame_text(can_id: int, data: bytes) -> str:
    """As candump writes it: 181#3702, or 701#R1 for a remote frame."""
    if can_id & REMOTE:
        return f"{can_id ^ REMOTE:03X}#R{len(data) or ''}"
    return f"{can_id:03X}#{data.hex().upper()}"


class PortError(Exception):
    """The adapter is missing or has gone. The message names it and says what to check."""


class Clock(Protocol):
    def now(self) -> int:
        """Monotonic nanoseconds since the run began."""

    def wait(self, until_ns: int, precise: bool = False) -> int:
        """Return the time at `until_ns`, or sooner once a port may have input.

        `precise` asks for the last stretch to be spun, not slept.
        """


class CanPort(Protocol):
    def send(self, can_id: int, data: bytes) -> bool:
        """Queue a frame. False if the adapter's queue is full; `PortError` if it has gone."""

    def receive(self) -> list[Frame]:
        """All that has arrived since the last call; `PortError` if the adapter has gone."""

    def reopen(self) -> None:
        """Open the adapter again after a `PortError`, bus-off or silence, or raise a `PortError`."""

    def close(self) -> None: ...


class SerialPort(Protocol):
    def send(self, data: bytes) -> bool:
        """Queue a whole frame. False if the buffer is full; `PortError` if the adapter has gone."""

    def receive(self) -> bytes:
        """All that has arrived since the last call; `PortError` if the adapter has gone."""

    def reopen(self) -> None:
        """Open the adapter again after a `PortError`, or raise another."""

    def close(self) -> None: ...
