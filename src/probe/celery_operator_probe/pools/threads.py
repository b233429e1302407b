"""Threads, where a task waits as a future and cannot be interrupted."""

from __future__ import annotations

from typing import Any

from ..tasks.tracker import Held
from .base import Pool


class ThreadPool(Pool):
    kind = "threads"
    can_withdraw = runs_tasks_in_threads = accepts_before_start = True

    def note_submitted(self, held: Held, result: Any) -> None:
        held.handle = result.f

    def has_ended(self, held: Held) -> bool:
        return held.handle is not None and bool(held.handle.done())

    def withdraw(self, tasks: list[Held]) -> list[Held]:
        return [held for held in tasks if held.handle is not None and held.handle.cancel()]
