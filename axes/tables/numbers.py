"""Numbers as spreadsheets write them, in any locale. What could mean two numbers is refused."""

import re
import unicodedata
from collections.abc import Iterable

_PLAIN = str.maketrans("\u2212\u2013\u2019", "--'") | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
"""Typographic signs, and the full-width forms that East Asian keyboards type."""
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])"
        rf"(?:[1-9][0-9]{{0,2}}(?P<group>[{other} '])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*(?!.*[eE])|[0-9]*)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_LARGEST = 1e12


def readings(text: str) -> dict[str, float]:
    """The value that the text has with each decimal mark that it allows."""
    # Not NFKC throughout, which would read "10²" as 102.
    text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text).translate(_PLAIN)
    found = {}
    for mark, pattern in _NUMBER.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match["group"], "") if match["group"] else text
            found[mark] = float(digits.replace(",", ".")) + 0.0
    return found


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    return {next(iter(found)) for found in map(readings, texts) if len(found) == 1}


def parse(text: str, declared: str | None, points: bool) -> float:
    """`points` says that the file is known to write decimal points. Raises `ValueError` with a clause.

    "1,250" always needs a declared mark: a wrong reading would be a move a thousand times too long.
    """
    found = readings(text)
    if not found:
        raise ValueError("which is not a number")
    if declared and declared not in found:
        raise ValueError(f'but the table\'s decimal mark is "{declared}"')
    values = {found[declared]} if declared else set(found.values())
    if len(values) > 1 and points and "." in text:
        values = {found["."]}
    if len(values) > 1:
        small, large = sorted(values, key=abs)
        raise ValueError(
            f"which may be {small:g} or {large:g}. Write it without a thousands separator and with other "
            'than three decimals, or give the table decimal: "," or decimal: "."'
        )
    if not abs(value := values.pop()) < _LARGEST:
        raise ValueError(f"which is beyond {_LARGEST:g}")
    return value


def spell(value: float, mark: str) -> str:
    """A cell that can be read in one way only."""
    text = f"{value + 0.0:.9f}".rstrip("0").rstrip(".").replace(".", mark)
    return text + "0" if len(set(readings(text).values())) > 1 else text
