"""Draws a trace: signals over time, and the path in the plane."""

import io
import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from axisloop.runtime.errors import InputError, suggest
from axisloop.tools.commissioning.trace_reader import Column

Trace = dict[str, Column]
Panels = dict[str, Trace]

_USUAL = ("position", "following_error", "velocity", "torque")
_MOST_PANELS = 16
_MOST_LABELS = 20
_STYLE = {
    "text.parse_math": False,  # names and titles are the user's text
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "axisloop",  # the same trace gives the same file
    "font.size": 9,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
}


class Plane(NamedTuple):
    """The names of the signals that give a path across and up."""

    actual: tuple[str, str]
    commanded: tuple[str, str]


def draw(trace: Trace, kind: str, signals: Sequence[str], path: Sequence[str], title: str) -> bytes:
    """The picture, as a file of this `kind`: "png" or "svg"."""
    trace = trace | _following_errors(trace)
    panels = _panels(trace, signals)
    plane = _named_plane(trace, path) if path else None if signals else _usual_plane(trace)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type, unused-ignore]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((11 if plane else 9, max(4.5, 1.4 * len(panels))), dpi=100, layout="constrained")
        figure.suptitle(_printable(title))
        grid = figure.add_gridspec(len(panels), 2 if plane else 1)
        above = None
        colors: dict[str, str] = {}
        for row, (name, columns) in enumerate(panels.items()):
            above = figure.add_subplot(grid[row, 0], sharex=above)
            _draw_panel(above, trace["time"], name, columns, colors)
            above.tick_params(labelbottom=row == len(panels) - 1)
            above.set_xlabel("time (s)" if row == len(panels) - 1 else "")
        if plane:
            _draw_plane(figure.add_subplot(grid[:, 1]), trace, plane)
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return picture.getvalue()


def _following_errors(trace: Trace) -> Trace:
    errors = {}
    for axis in _owners(trace, "setpoint", "position"):
        error = Column()
        both = np.array([trace[f"{axis}.{field}"].values for field in ("setpoint", "position")])
        difference, known = both[0] - both[1], both[:, np.isfinite(both).all(axis=0)]
        if known.size and (abs(np.diff(known)) > 0.9 * (span := np.ptp(known))).any(axis=1).all():
            difference[abs(difference) > span / 2] = np.nan  # An endless axis, where only one has wrapped.
        if state := trace.get(f"{axis}.state"):
            # While a drive runs a profile of its own, the setpoint is the end of the move.
            difference[np.not_equal(state.values, state.labels.get("synchronized_motion", -1))] = np.nan
        error.values.frombytes(difference.tobytes())
        if np.isfinite(difference).any():
            errors[f"{axis}.following_error"] = error
    return errors


def _owners(trace: Trace, *fields: str) -> list[str]:
    """The axes or groups that have all these signals."""
    owners = dict.fromkeys(name.rpartition(".")[0] for name in trace)
    return [owner for owner in owners if all(f"{owner}.{field}" in trace for field in fields)]


def _panels(trace: Trace, patterns: Sequence[str]) -> Panels:
    """Signals of one kind share a panel, except text, whose labels are its own."""
    known = [name for name in trace if name != "time"]
    names = []
    for pattern in patterns:
        matches = [pattern] if pattern in known else [name for name in known if fnmatchcase(name, pattern)]
        if not matches:
            raise InputError(f'The trace has no signal "{pattern}". {suggest(pattern, known)}')
        names += matches
    usual = [f"{axis}.{field}" for field in _USUAL for axis in _owners(trace, field)]
    panels: Panels = {}
    for name in names or usual or known:
        panels.setdefault(name if trace[name].labels else name.rpartition(".")[2], {})[name] = trace[name]
    if not 0 < len(panels) <= _MOST_PANELS:
        raise InputError(f"That makes {len(panels)} panels; 1 to {_MOST_PANELS} fit. Choose with --signal.")
    return panels


def _usual_plane(trace: Trace) -> Plane | None:
    vehicles = _owners(trace, "x", "y", "heading")
    if vehicles:
        return _named_plane(trace, vehicles[:1])
    return _named_plane(trace, ("x", "y")) if {"x", "y"} <= set(_owners(trace, "position")) else None


def _named_plane(trace: Trace, names: Sequence[str]) -> Plane:
    if len(names) > 2:
        raise InputError(f"--path takes two axes, as in x,y, or one vehicle; not {len(names)} names.")
    kind, known = (
        ("vehicle", _owners(trace, "x", "y")) if len(names) == 1 else ("axis", _owners(trace, "position"))
    )
    for name in names:
        if name not in known:
            hint = (
                "For axes, give two: --path x,y." if len(names) == 1 and not known else suggest(name, known)
            )
            raise InputError(f'The trace has no {kind} "{name}". {hint}')
    a, b = names[0], names[-1]
    if len(names) == 1:
        return Plane((f"{a}.x", f"{a}.y"), (f"{a}.command_x", f"{a}.command_y"))
    return Plane((f"{a}.position", f"{b}.position"), (f"{a}.setpoint", f"{b}.setpoint"))


def _draw_panel(axes: Axes, time: Column, name: str, columns: Trace, colors: dict[str, str]) -> None:
    """`colors` keeps each owner's the same in all panels."""
    owners = [signal.rpartition(".")[0] or signal for signal in columns]
    lines = []
    for owner, column in zip(owners, columns.values(), strict=True):
        lines += axes.plot(
            time.values, column.values, drawstyle="default" if column.numeric else "steps-post"
        )
        lines[-1].set_color(colors.setdefault(owner, f"C{len(colors)}"))
        if 0 < len(column.labels) <= _MOST_LABELS:
            axes.set_yticks(range(len(column.labels)), [_printable(label[:30]) for label in column.labels])
    axes.set_ylabel(name.replace("_", " "))
    if list(columns) != [name]:
        axes.legend(lines, owners, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(lines) // 7)


def _draw_plane(axes: Axes, trace: Trace, plane: Plane) -> None:
    if all(name in trace for name in plane.commanded):
        across, up = (trace[name].values for name in plane.commanded)
        axes.plot(across, up, color="0.8", linewidth=4, label="commanded")
    across, up = (trace[name].values for name in plane.actual)
    axes.plot(across, up, color="C3", marker="o", markevery=[0], label="actual")
    axes.set(xlabel=plane.actual[0], ylabel=plane.actual[1])
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _printable(text: str) -> str:
    """An SVG file cannot hold control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
