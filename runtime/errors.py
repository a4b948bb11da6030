"""The two kinds of error that users see: "you did" and "the machine did"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """A file, program or argument is wrong. Raised before anything moves; the exit status is 2."""


class MachineError(Exception):
    """The machine could not do what was asked; the exit status is 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or lists them all."""
    names = {name.lower(): name for name in known}
    if near := get_close_matches(word.lower(), names, n=1):
        return f'Did you mean "{names[near[0]]}"?'
    return f"Choose from: {', '.join(names.values())}." if names else "There are none."
