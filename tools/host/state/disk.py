"""What the stored formats share: their stamp, and writing so that a kill leaves the old or the new."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from axisloop.runtime.errors import InputError


def stamp(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"axisloop {kind}", "version": version}


def check_stamp(path: Path, found: object, kind: str, version: int) -> None:
    """Raises `InputError` for a later version, and `ValueError` for what is not of this format at all."""
    if not isinstance(found, dict) or found.get("format") != f"axisloop {kind}":
        raise ValueError("it does not say what it is")
    if type(written := found.get("version")) is not int or written < 1:
        raise ValueError("it has no version")
    if written > version:
        raise InputError(
            f"{path} is in version {written} of its format, and this axisloop knows only {version}. "
            "Upgrade axisloop. The file was left as it is."
        )


def replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    sync(path.parent)


def sync(path: Path) -> None:
    """Of a folder too: a new name is safe from a power cut only after this."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
