"""Any adapter that python-can knows."""

import logging
import os
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

import can

from axisloop.runtime.adapters.base import Adapter, Write
from axisloop.runtime.canopen.master import CanSettings
from axisloop.runtime.ports import BUS_STATE, FOREIGN, REMOTE, Frame, PortError
from axisloop.runtime.realtime import RealClock

MOST_FRAMES = 512
"""In one call, so that a flood cannot hold the scan."""

logging.getLogger("can").addHandler(logging.NullHandler())


def controller_report(flags: int, data: bytes) -> Frame:
    """What an error frame says (linux/can/error.h). Errors on the wire are only counted."""
    controller = data[1] if flags & 0x04 and len(data) > 1 else 0
    if flags & 0x40:
        return BUS_STATE, b"bus-off"
    if controller & 0x30:
        return BUS_STATE, b"error-passive"
    if flags & 0x100 or controller & 0x40:
        return BUS_STATE, b"error-active"
    return FOREIGN, b""


class PythonCan(Adapter):
    advice = "Check the adapter, its driver, and the names of interface and channel."

    def __init__(self, name: str, settings: CanSettings, clock: RealClock, write: Write = os.write) -> None:
        self._settings = settings
        self._restarting: Future[int | None] | None = None
        super().__init__(name, clock, write)

    def reopen(self) -> None:
        if not self._ready():
            return
        if self._open:
            self._restart()
        else:
            super().reopen()

    def close(self) -> None:
        with suppress(PortError):
            self._ready(wait=True)
        super().close()

    def _restart(self) -> None:
        """A maker's library may take long to close and open its adapter, so a thread waits for it."""
        self._clock.forget(self._descriptor)
        self._open = False
        outcome = self._restarting = Future[int | None]()

        def work() -> None:
            with suppress(Exception):
                self._disconnect()
            try:
                outcome.set_result(self._connect())
            except Exception as error:
                outcome.set_exception(error)

        Thread(target=work, daemon=True).start()

    def _ready(self, wait: bool = False) -> bool:
        """False while a restart is under way. Raises the `PortError` of one that has failed."""
        if outcome := self._restarting:
            if not (wait or outcome.done()):
                return False
            self._restarting = None
            self._descriptor, self._open = outcome.result(), True
            self._clock.watch(self._descriptor)
        return True

    def _make_bus(self, options: dict[str, Any]) -> Any:
        return can.Bus(self._settings.channel, self._settings.interface, ignore_config=True, **options)

    def _connect(self) -> int | None:
        settings = self._settings
        try:
            self._bus = self._make_bus({"bitrate": settings.bitrate, **settings.options})
        except Exception as error:  # Each adapter's library has errors of its own.
            cause = getattr(error, "strerror", None) or error
            advice = self.advice.format(**dict(settings))
            what = f"{settings.interface} channel {settings.channel}"
            raise PortError(f"{self._name}: cannot open {what}: {str(cause).rstrip('.')}. {advice}") from None
        try:
            descriptor: int = self._bus.fileno()
        except (NotImplementedError, can.CanError):
            return None
        return descriptor if descriptor >= 0 else None

    def _disconnect(self) -> None:
        self._bus.shutdown()

    def send(self, can_id: int, data: bytes) -> bool:
        if not self._ready():
            return True  # Lost, like all on a dead bus. Kept, it would be stale.
        message = can.Message(
            arbitration_id=can_id & ~REMOTE,
            is_extended_id=False,
            is_remote_frame=can_id >= REMOTE,
            dlc=len(data),
            data=data,
        )
        try:
            self._bus.send(message, timeout=0)
        except (can.CanError, OSError):
            return False  # Adapters do not tell "full" from "gone" alike. If it lasts, it is a bus fault.
        return True

    def receive(self) -> list[Frame]:
        frames: list[Frame] = []
        if not self._ready():
            return frames
        try:
            while len(frames) < MOST_FRAMES and (message := self._bus.recv(0)) is not None:
                if message.is_error_frame:
                    frames.append(controller_report(message.arbitration_id, bytes(message.data)))
                elif message.is_extended_id or message.is_remote_frame or message.is_fd:
                    frames.append((FOREIGN, b""))
                elif message.is_rx:
                    frames.append((message.arbitration_id, bytes(message.data)))
        except (can.CanError, OSError) as error:
            raise self._gone(self._settings.channel, error) from None
        return frames
