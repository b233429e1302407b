"""Gets the probe a turn in Celery's event loop, the only place for using its connection."""

from __future__ import annotations

import contextlib
import math
import os
import time
from typing import Any, Callable

from ..upstream.versions import call_on_each_tick

_BUSY_WAIT_SECONDS = 0.05
_IDLE_WAIT_SECONDS = 0.5


class EventLoop:
    def __init__(self) -> None:
        self.turn: Callable[[], None] = lambda: None
        self.rests_until = 0.0
        """Turns before then may be skipped, unless the loop is woken."""
        self._pipe: tuple[int, int] | None = None
        self._hub: Any = None
        self._wakes_at = -math.inf

    def join_hub(self, hub: Any) -> None:
        """For prefork, threads and solo. A reconnect empties the hub, so it is joined each time."""
        if self._pipe is None:
            reader, writer = os.pipe()
            os.set_blocking(reader, False)
            os.set_blocking(writer, False)
            self._pipe = (reader, writer)
        self._hub = hub
        hub.add_reader(self._pipe[0], self._on_woken, self._pipe[0])
        call_on_each_tick(hub, self.turn)

    def longest_wait(self, is_busy: bool) -> float:
        """With no hub, as in green pools, a wait for messages can only be shortened."""
        longest = _BUSY_WAIT_SECONDS if is_busy else _IDLE_WAIT_SECONDS
        asked_for = self._wakes_at - time.monotonic()
        return min(longest, asked_for) if asked_for > 0 else longest

    def wake(self) -> None:
        """Any thread may call it."""
        self.rests_until = 0
        if self._pipe is not None:
            with contextlib.suppress(BlockingIOError):
                os.write(self._pipe[1], b"\0")

    def wake_in(self, seconds: float) -> None:
        """Only the loop itself may call it."""
        now = time.monotonic()
        if now >= self._wakes_at:
            self._wakes_at = now + seconds
            if self._hub is not None:
                self._hub.call_later(seconds, self.wake)
            # The hub has already chosen how long this turn waits.
            self.wake()

    @staticmethod
    def _on_woken(reader: int) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(reader, 4096)
