"""The questions that are put to a drive, and its answers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Literal, NamedTuple

from axisloop.axes.drives.settings import AxisSettings

Answer = bool | float | str
Verdict = Literal["ok", "change", "problem", "undecided"]
BUS_SETTING = "buses."
"""Begins the full name of a setting that is not the axis's. Such a one is given only if it is lacking."""


class Point(NamedTuple):
    question: str
    never: str = ""
    """Why no run can decide it."""


class Finding(NamedTuple):
    verdict: Verdict
    answer: Answer | None
    evidence: str
    settings: Mapping[str, Answer] = {}
    """Those that the machine file lacks."""
    remedy: str = ""


class Undecided(Exception):
    """Says why the point in hand cannot be decided."""


class Findings:
    def __init__(self, points: Mapping[str, Point], settings: AxisSettings) -> None:
        self.points, self._settings = dict(points), settings
        self._found: dict[str, Finding] = {}
        self.on_answer: Callable[[Point], object] = lambda point: None
        self.unreached = "needs --move"
        """Why the points that have no finding have none."""

    def answer(
        self,
        key: str,
        answer: Answer,
        evidence: str,
        settings: Mapping[str, Answer] | None = None,
        remedy: str = "",
    ) -> None:
        """`settings` suit this answer. A `remedy` is for an answer that no setting can suit."""
        lacking = {
            name: value
            for name, value in (settings or {}).items()
            if name.startswith(BUS_SETTING) or reduce(getattr, name.split("."), self._settings) != value  # type: ignore[comparison-overlap]
        }
        verdict: Verdict = "problem" if remedy else "change" if lacking else "ok"
        self._found[key] = Finding(verdict, answer, evidence, lacking, remedy)
        if key in self.points:
            self.on_answer(self.points[key])

    def undecided(self, key: str, why: str) -> None:
        """An earlier answer stands."""
        if self[key] is None:
            self._found[key] = Finding("undecided", None, why)

    def drop(self, *keys: str) -> None:
        """These do not apply to this drive."""
        for key in keys:
            self.points.pop(key, None)

    def __getitem__(self, key: str) -> Answer | None:
        return self._found[key].answer if key in self._found else None

    def __iter__(self) -> Iterator[tuple[str, Point, Finding]]:
        for key, point in self.points.items():
            yield key, point, self._found.get(key, Finding("undecided", None, point.never or self.unreached))

    @property
    def settings(self) -> dict[str, Answer]:
        return {name: value for _, _, finding in self for name, value in finding.settings.items()}

    def keys_with(self, *verdicts: Verdict) -> Sequence[str]:
        return [key for key, _, finding in self if finding.verdict in verdicts]
