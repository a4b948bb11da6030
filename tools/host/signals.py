"""Signals that ask for a stop. They only leave a note, so that none can cut a stop short."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def noted(note: Callable[[int], object], *more: int) -> Iterator[None]:
    """Hand SIGINT, SIGTERM, SIGHUP and any `more` to `note`, by number."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, *more)
    old = [signal.signal(n, lambda number, _: note(number)) for n in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, old, strict=True):
            signal.signal(number, handler)


def exit_status(number: int) -> int:
    return 130 if number == signal.SIGINT else 143
