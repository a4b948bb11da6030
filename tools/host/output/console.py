"""A live table on a terminal, and plain lines elsewhere. Programs' prints go to stdout, ours to stderr."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TextIO

from axisloop.runtime.faults import Event

_STYLES = {"fault": "bold red", "warning": "yellow", "error_stop": "bold red", "disabled": "dim"}


class PlainConsole:
    def __init__(self, axes: Mapping[str, str]) -> None:
        """`axes` gives each axis's unit."""
        self._axes = axes
        self._stdout = sys.stdout
        self._states: dict[str, str] = {}

    def printed(self, text: str) -> None:
        _write(self._stdout, text)

    def event(self, event: Event) -> None:
        _write(sys.stderr, f"{'warning: ' * (event.level == 'warning')}{event}\n")

    def show(self, time: float, image: Mapping[str, Any]) -> None:
        for name, unit in self._axes.items():
            state = image[f"{name}.state"]
            if state != self._states.get(name, "disabled"):
                self._states[name] = state
                _write(
                    sys.stderr,
                    f"{time:9.3f} s  {name}: {state} at {_fixed(image[f'{name}.position'])} {unit}\n",
                )

    def close(self) -> None:
        pass


class LiveConsole(PlainConsole):
    def __init__(self, axes: Mapping[str, str]) -> None:
        from rich.console import Console
        from rich.live import Live

        super().__init__(axes)
        console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        self._live.start()
        self._partial = ""

    def printed(self, text: str) -> None:
        if not self._stdout.isatty():
            return super().printed(text)
        *lines, self._partial = (self._partial + text).split("\n")
        for line in lines:
            self._above(line)
        return None

    def event(self, event: Event) -> None:
        self._above(str(event), _STYLES.get(event.level))

    def _above(self, line: str, style: str | None = None) -> None:
        with suppress(OSError):
            self._live.console.print(line, style=style, soft_wrap=True)

    def show(self, time: float, image: Mapping[str, Any]) -> None:
        from rich.table import Column, Table

        figures = [
            f"{time:.1f} s",
            f"scan {image['scan.time'] * 1e6:.0f} µs",
            f"{image['scan.overruns']} overruns",
        ]
        figures += [f"{name[:-5]} {load:.0f}%" for name, load in image.items() if name.endswith(".load")]
        numbers = [
            Column(title, justify="right", min_width=10) for title in ("position", "velocity", "torque %")
        ]
        table = Table("axis", Column("state", min_width=19), *numbers, "unit", "homed", box=None)
        table.caption, table.caption_justify = " " + " · ".join(figures), "left"
        for name, unit in self._axes.items():
            state, valid = image[f"{name}.state"], image[f"{name}.valid"]
            values = [
                _fixed(image[f"{name}.{key}"]) if valid else "?" for key in ("position", "velocity", "torque")
            ]
            table.add_row(
                name,
                state,
                *values,
                unit,
                "yes" if image[f"{name}.homed"] else "no",
                style=_STYLES.get(state),
            )
        with suppress(OSError):
            self._live.update(table, refresh=True)

    def close(self) -> None:
        if self._partial:
            self._above(self._partial)
        with suppress(OSError):
            self._live.stop()


def _fixed(value: float) -> str:
    return f"{value:z.3f}"


def _write(stream: TextIO, text: str) -> None:
    """A closed pipe or a lost terminal must not take the files down with it."""
    with suppress(OSError):
        stream.write(text.encode(stream.encoding or "utf-8", "replace").decode(stream.encoding or "utf-8"))
        stream.flush()
