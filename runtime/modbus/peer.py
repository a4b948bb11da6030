"""One device on a line, as the line sees it."""

from collections.abc import Mapping

from axisloop.runtime.modbus import frames
from axisloop.runtime.modbus.errors import EXCEPTION_NAMES, ExceptionReply, ModbusError, WrongWidth
from axisloop.runtime.modbus.frames import Request, Shape


class Peer:
    def __init__(self, line: str, address: int, register_bytes: int) -> None:
        self.address = address
        self.register_bytes = register_bytes
        self.exception_names: Mapping[int, str] = EXCEPTION_NAMES
        self.heard_ns = -1
        """When its last sound reply came, as of the freeze."""
        self.missed_ns = -1
        """When a request to it last timed out. While commands are tried again, no poll shows that."""
        self.news = 0
        """Goes up at each freeze that brings an outcome for this unit, good or bad."""
        self.label = f"{line} unit {address}"
        """What errors call it."""
        # The line's own notes.
        self.misses = 0
        self.answered_ns = -1
        self.absence = 0, 0
        self.unanswered_function = 0
        self.late_until_ns = 0
        self.poll_after_ns = 0

    def __str__(self) -> str:
        return self.label

    def may_have_restarted(self, boot_ns: int) -> int | None:
        """If, since the last call, time-outs kept it unheard for this long: when it could have been back.

        They need not be its own. When all on a line lose power, one may be back before its turn comes.
        """
        (began_ns, ended_ns), self.absence = self.absence, (0, 0)
        return began_ns + boot_ns if ended_ns - began_ns > boot_ns else None

    def judge(self, request: Request, reply: bytes) -> bytes | ModbusError:
        """The reply, or the error that it stands for."""
        if reply[1] & frames.EXCEPTION_FLAG:
            code = reply[2]
            name = self.exception_names.get(code) or EXCEPTION_NAMES.get(code, "not a known code")
            return ExceptionReply(f"{self} refused {request}: exception 0x{code:02X}, {name}.", code)
        open_ended = request.shape is Shape.COUNTED and request.data_bytes is None
        if open_ended or len(reply) == request.reply_bytes:
            return reply
        width = self.register_bytes * 2 if len(reply) > request.reply_bytes else self.register_bytes // 2
        return WrongWidth(
            f"{self} answers with a register width of {width} bytes, not {self.register_bytes}. "
            'Check "drive" and "dialect" in the machine file.'
        )
