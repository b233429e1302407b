"""Sends acks from a thread, each time all that have come while the last were under way.

With no event loop, prefork acknowledges in the thread that reads its children's results. No slot
is then refilled for a round trip, though the task itself has begun and does not wait for the ack.
"""

from __future__ import annotations

import threading
from collections import deque
from typing import Any, Callable

from ..support.native import log, sleep, start_thread

_MOST_UNCONFIRMED = 100_000
_MOST_AT_ONCE = 1000
_RETRY_SECONDS = 1


class BackgroundAcks:
    """It outlasts a connection. An ack may be sent twice."""

    def __init__(self, send: Callable[[list[Any]], None]) -> None:
        """`send` deletes the messages that have those receipts."""
        self._send = send
        self._unconfirmed: deque[Any] = deque()
        self._sending = threading.Lock()
        self._wanted = threading.Event()
        start_thread(self._run)

    def add(self, receipt: Any) -> None:
        if len(self._unconfirmed) < _MOST_UNCONFIRMED:
            self._unconfirmed.append(receipt)
        self._wanted.set()

    def unconfirmed(self) -> list[Any]:
        return list(self._unconfirmed.copy())

    def flush(self) -> None:
        with self._sending:
            while self._unconfirmed:
                receipts = self.unconfirmed()[:_MOST_AT_ONCE]
                self._send(receipts)
                for _ in receipts:
                    self._unconfirmed.popleft()

    def _run(self) -> None:
        is_failing = False
        while self._wanted.wait():
            self._wanted.clear()
            try:
                self.flush()
                is_failing = False
            except Exception as error:
                if not is_failing:
                    log(
                        f"the broker did not take an ack ({type(error).__name__}); it is sent again"
                    )
                is_failing = True
                sleep(_RETRY_SECONDS)
                self._wanted.set()
