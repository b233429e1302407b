"""What the probe cannot do, or failed to do. The pool's status shows it."""

from __future__ import annotations

import traceback
from contextlib import contextmanager
from typing import Iterator

from .native import log


class Problems:
    def __init__(self) -> None:
        self._found: dict[tuple[str, str | None], None] = {}

    def add(self, code: str, subject: str | None = None) -> None:
        self._found[code, subject] = None

    def remove(self, code: str, subject: str | None = None) -> None:
        self._found.pop((code, subject), None)

    def has_failed(self, feature: str) -> bool:
        return ("HookFailed", feature) in self._found

    def fail(self, feature: str, error: Exception) -> None:
        if self.has_failed(feature):
            return
        self.add("HookFailed", feature)
        # The error's own text is left out: it can quote a message or a broker's URL.
        where = "".join(traceback.format_tb(error.__traceback__))
        log(f"{feature} failed with {type(error).__name__}. The worker carries on.\n{where}")

    @contextmanager
    def guard(self, feature: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.fail(feature, error)

    def report(self) -> list[dict[str, str]]:
        return [
            {"code": code} if subject is None else {"code": code, "subject": subject}
            for code, subject in list(self._found)
        ]
