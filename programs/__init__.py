"""Example machines: a folder each, with a machine file and a program."""

from pathlib import Path


def examples() -> dict[str, Path]:
    return {file.parent.name: file.parent for file in sorted(Path(__file__).parent.glob("*/machine.yaml"))}
