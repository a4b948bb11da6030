"""GET /metrics, in Prometheus's text format. Names from the machine file appear only as label values."""

from collections.abc import Iterable, Iterator
from typing import Any

from axisloop.axes.core.state import State
from axisloop.tools.gateways.web.mirror import View

Sample = tuple[dict[str, str], Any]
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})
_QUANTILES = {"median": "0.5", "p99": "0.99", "worst": "1"}


def render(outline: dict[str, Any], view: View, figures: dict[str, dict[str, float]]) -> str:
    lines = []
    for name, text, samples in _families(outline, view, figures):
        kind = "counter" if name.endswith("_total") else "gauge"
        lines += [f"# HELP axisloop_{name} {text}", f"# TYPE axisloop_{name} {kind}"]
        for labels, value in samples:
            pairs = ",".join(f'{key}="{label.translate(_ESCAPES)}"' for key, label in labels.items())
            lines.append(
                f"axisloop_{name}{f'{{{pairs}}}' if pairs else ''} {'NaN' if value is None else value + 0}"
            )
    return "\n".join(lines) + "\n"


def _families(
    outline: dict[str, Any], view: View, figures: dict[str, dict[str, float]]
) -> Iterator[tuple[str, str, Iterable[Sample]]]:
    image, state = view.image, view.state

    def of_buses(key: str, factor: float = 1) -> list[Sample]:
        return [({"bus": b}, image[f"{b}.{key}"] * factor) for b in outline["buses"] if f"{b}.{key}" in image]

    def quantiles(name: str) -> list[Sample]:
        return [({"quantile": _QUANTILES[key]}, value) for key, value in figures[name].items()]

    yield "cycle_seconds", "The period of the scan.", [({}, outline["cycle"])]
    yield "scans_total", "Scans since the start.", [({}, image["scan.count"])]
    yield "overruns_total", "Scans that began over half a cycle late.", [({}, image["scan.overruns"])]
    yield "scan_lateness_seconds", "How late scans began, since the start.", quantiles("lateness")
    yield "scan_time_seconds", "How long scans took, since the start.", quantiles("scan_time")
    yield "programs_running", "1 while the programs run.", [({}, state["status"] == "running")]
    yield "faults", "Faults that have not been reset.", [({}, len(state["faults"]))]
    yield "forces", "Signals that are forced.", [({}, len(state["forced"]))]
    yield "bus_load_ratio", "The share of time for which a bus is busy.", of_buses("load", 0.01)
    for key in ("errors", "transactions", "timeouts"):
        yield f"bus_{key}_total", f"A bus's {key} since the start.", of_buses(key)
    states = [(axis, known.value) for axis in outline["axes"] for known in State]
    yield (
        "axis_state",
        "1 for the state that an axis is in.",
        [({"axis": axis, "state": known}, image[f"{axis}.state"] == known) for axis, known in states],
    )
    numbers = [(name, signal) for name, signal in outline["signals"].items() if signal["type"] != "str"]
    yield (
        "signal",
        "Every signal of the image that is a number or a bool.",
        [({"name": name, "unit": signal["unit"]}, image[name]) for name, signal in numbers],
    )
