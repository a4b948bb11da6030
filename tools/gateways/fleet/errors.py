"""Entries of a state's `errors`."""

from typing import Any

Json = dict[str, Any]
_LONGEST = 500


def error(kind: str, description: str, level: str = "WARNING", /, **references: object) -> Json:
    return {
        "errorType": kind,
        "errorLevel": level,
        "errorDescription": description[:_LONGEST],
        "errorReferences": [
            {"referenceKey": key, "referenceValue": str(value)[:_LONGEST]}
            for key, value in references.items()
        ],
    }


class Rejection(Exception):
    """A message is not taken. `kind` is one of the standard's error types."""

    def __init__(self, kind: str, description: str, **references: object) -> None:
        super().__init__(description)
        self.kind, self.references = kind, references

    def entry(self, **more: object) -> Json:
        return error(self.kind, str(self), "WARNING", **{**more, **self.references})
