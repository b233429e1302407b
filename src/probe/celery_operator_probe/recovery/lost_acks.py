"""Acks that went with their connection. On Redis any other connection can make them good."""

from __future__ import annotations

import time
from collections import deque
from typing import Any, Callable

_LATE_SECONDS = 1
_MOST_PENDING = 100_000


class LostAcks:
    def __init__(self) -> None:
        self._pending: deque[tuple[float, Any]] = deque(maxlen=_MOST_PENDING)

    @property
    def is_pending(self) -> bool:
        return bool(self._pending)

    def follow(self, request: Any) -> None:
        on_ack, message = request._on_ack, request.message

        def note_and_ack(*args: Any) -> Any:
            self._pending.append((time.monotonic(), message))
            return on_ack(*args)

        request._on_ack = note_and_ack

    def messages(self) -> list[Any]:
        return [message for _asked_at, message in self._pending.copy()]

    def make_good(self, acknowledge: Callable[[Any], None], even_recent: bool) -> None:
        """Runs in the event loop, or once that has ended. What raises is tried again."""
        before = time.monotonic() - (0 if even_recent else _LATE_SECONDS)
        while self._pending:
            asked_at, message = self._pending[0]
            if not message.acknowledged:
                if asked_at > before:
                    return
                acknowledge(message)
            self._pending.popleft()
