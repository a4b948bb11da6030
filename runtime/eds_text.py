"""The sections and keys of an EDS or DCF (CiA 306), whatever their letter case and order."""

import re
from dataclasses import dataclass, field

MOST_ENTRIES = 20_000
"""Objects and sub-objects, with compact arrays written out."""
_MOST_LINES = 15 * MOST_ENTRIES
_MOST_STRAY_LINES = 200
_COMMENT = re.compile(r"\s;")


@dataclass(slots=True)
class Section:
    name: str
    """As the file spells it."""
    values: dict[str, str] = field(default_factory=dict)
    """By the key in lower case. A key without a value is not here."""
    disputed: dict[str, int] = field(default_factory=dict)
    """The keys that come again with another value, and on which line."""
    stray: int = 0
    """The first line that is not key=value, if there is one."""


def read_sections(text: str) -> dict[str, Section]:
    """By the name in lower case. A repeated section adds to the first. Raises `ValueError`."""
    lines = re.split(r"\r\n?|\n", text, maxsplit=_MOST_LINES)
    if len(lines) > _MOST_LINES:
        raise ValueError(f"over the limit of {_MOST_LINES:,} lines.")
    sections: dict[str, Section] = {}
    section = preface = Section("")
    strays: list[int] = []
    for number, raw in enumerate(lines, 1):
        line = (_COMMENT.split(raw, 1)[0] if ";" in raw else raw).strip().strip("\x1a\0\ufeff")
        if not line or line[0] in ";#":
            continue
        key, equals, value = line.partition("=")
        if line[0] == "[":
            name = "".join(line[1:].partition("]")[0].split())
            section = sections.setdefault(name.lower(), Section(name))
            if len(sections) > MOST_ENTRIES:
                raise ValueError(f"over the limit of {MOST_ENTRIES:,} entries.")
        elif equals and section is not preface:
            key, value = key.rstrip().lower(), value.lstrip()
            if value and section.values.setdefault(key, value).lower() != value.lower():
                section.disputed.setdefault(key, number)
        else:
            section.stray = section.stray or number
            strays.append(number)
            if len(strays) > _MOST_STRAY_LINES:
                break
    if len(strays) > _MOST_STRAY_LINES or (strays and not sections):
        fault = "comes before any [section]" if preface.stray else "is neither a [section] nor key=value"
        raise ValueError(f"not an EDS or DCF: line {strays[0]} {fault}.")
    return sections
