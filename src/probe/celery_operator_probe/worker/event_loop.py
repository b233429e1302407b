"""Gets a function called on each turn of Celery's loop, the only place for using its connection."""

from __future__ import annotations

import contextlib
import math
import os
import time
from typing import Any, Callable

_BUSY_WAIT_SECONDS = 0.05
_IDLE_WAIT_SECONDS = 0.5


class EventLoop:
    def __init__(self, turn: Callable[[], None], is_busy: Callable[[], bool]) -> None:
        self._turn = turn
        self._is_busy = is_busy
        self._pipe: tuple[int, int] | None = None
        self._hub: Any = None
        self._wakes_at = -math.inf

    def join_hub(self, hub: Any) -> None:
        """Prefork, threads and solo. A reconnect empties the hub, so it is joined each time."""
        if self._pipe is None:
            reader, writer = os.pipe()
            os.set_blocking(reader, False)
            os.set_blocking(writer, False)
            self._pipe = (reader, writer)
        self._hub = hub
        hub.add_reader(self._pipe[0], self._on_woken, self._pipe[0])
        hub.on_tick.add(self._turn)

    def join_blocking_loop(self, connection: Any) -> None:
        """Green pools and hubless transports, whose wait cannot be broken, only shortened."""
        drain_events = connection.drain_events

        def turn_and_drain_events(timeout: float | None = None, **options: Any) -> Any:
            self._turn()
            longest = _BUSY_WAIT_SECONDS if self._is_busy() else _IDLE_WAIT_SECONDS
            asked_for = self._wakes_at - time.monotonic()
            longest = min(longest, asked_for) if asked_for > 0 else longest
            return drain_events(timeout=min(timeout or longest, longest), **options)

        connection.drain_events = turn_and_drain_events

    def wake(self) -> None:
        if self._pipe is not None:
            with contextlib.suppress(BlockingIOError):
                os.write(self._pipe[1], b"\0")

    def wake_in(self, seconds: float) -> None:
        """From the loop itself."""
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
