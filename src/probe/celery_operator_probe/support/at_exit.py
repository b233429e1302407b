"""Imported before the app, so what is added to `last` runs after the app's own atexit handlers."""

from __future__ import annotations

import atexit
from typing import Callable

last: list[Callable[[], None]] = []


@atexit.register
def _run_last() -> None:
    for each in last:
        each()
