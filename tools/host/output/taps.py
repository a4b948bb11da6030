"""Ports that note every frame that passes through them."""

from typing import Any, Protocol

from axisloop.runtime.machine import Machine
from axisloop.runtime.ports import Frame
from axisloop.tools.host.output.files import WireFrame


class Stopwatch(Protocol):
    def now(self) -> int: ...


class _Tap:
    def __init__(self, name: str, port: Any, clock: Stopwatch, frames: list[WireFrame]) -> None:
        self._name, self._port, self._now, self._frames = name, port, clock.now, frames

    def reopen(self) -> None:
        self._port.reopen()

    def close(self) -> None:
        self._port.close()


class _CanTap(_Tap):
    def send(self, can_id: int, data: bytes) -> bool:
        if not self._port.send(can_id, data):
            return False
        self._frames.append((self._now(), self._name, True, can_id, data))
        return True

    def receive(self) -> list[Frame]:
        frames: list[Frame] = self._port.receive()
        if frames:
            now_ns, name = self._now(), self._name
            self._frames += [(now_ns, name, False, can_id, data) for can_id, data in frames if can_id >= 0]
        return frames


class _SerialTap(_Tap):
    def send(self, data: bytes) -> bool:
        if not self._port.send(data):
            return False
        self._frames.append((self._now(), self._name, True, None, data))
        return True

    def receive(self) -> bytes:
        data: bytes = self._port.receive()
        if data:
            self._frames.append((self._now(), self._name, False, None, data))
        return data


def tap(machine: Machine, ports: dict[str, Any], clock: Stopwatch, frames: list[WireFrame]) -> dict[str, Any]:
    return {
        name: (_CanTap if name in machine.masters else _SerialTap)(name, port, clock, frames)
        for name, port in ports.items()
    }
