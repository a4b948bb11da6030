"""The scan's side of the output: it only posts values, and never formats or writes them."""

import io
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

from axisloop.axes.install import joints
from axisloop.runtime.machine import Machine
from axisloop.runtime.worker import Worker
from axisloop.tools.host.output.files import WireFrame
from axisloop.tools.host.output.writer import Writer

_SHOW_SECONDS = 0.05


class _Printed(io.TextIOBase):
    def __init__(self, post: Callable[[Any], object]) -> None:
        self.post = post

    def writable(self) -> bool:
        return True

    def write(self, text: str) -> int:
        self.post(("print", str(text)))
        return len(text)


class Feed:
    def __init__(self, machine: Machine, paths: Mapping[str, Path], inline: bool, stack: ExitStack) -> None:
        self._machine = machine
        self.frames: list[WireFrame] = []
        """What the taps have noted since the last scan."""
        self.failed = False
        axes = {name: joint.settings.unit for name, joint in joints(machine).items()}
        arguments = list(machine.image), axes, {key: str(path) for key, path in paths.items()}
        self._every = max(round(_SHOW_SECONDS / machine.cycle), 1)
        self._all_scans = bool(paths)
        self._worker: Worker | None = None
        if inline:
            self._writer = Writer(*arguments)
            self._post: Callable[[Any], object] = self._writer.take
        else:
            self._worker = Worker("axisloop.tools.host.output.writer:serve", *arguments, limit=16 << 20)
            self._worker.wait(30)
            self._post = self._worker.post
        stack.callback(self._close)
        self._printed = _Printed(self._post)
        stack.enter_context(redirect_stdout(self._printed))
        machine.faults.on_event.append(lambda event: self._printed.post(("event", *event)))
        machine.services.append(self._serve)

    def mute(self) -> None:
        """Show no more prints or events."""
        self._printed.post = bool

    def _serve(self) -> None:
        machine = self._machine
        show = machine.count % self._every == 0
        if show or self._all_scans:
            self._post(("scan", machine.time_ns, machine.image.snapshot(), self.frames, show))
            self.frames.clear()
        if self._worker and (show or self._worker.backlog > 1 << 15):
            self._worker.flush()

    def _close(self) -> None:
        if self._machine.count and not self._all_scans:  # How it ended.
            self._post(("scan", self._machine.time_ns, self._machine.image.snapshot(), [], True))
        if self._worker is None:
            self._writer.close()
            self.failed = self._writer.failed
            return
        self.failed = self._worker.close(60) != 0
        if self._worker.dropped:
            print(
                f"warning: {self._worker.dropped} rows or lines were lost: the output fell behind.",
                file=sys.stderr,
            )
