"""Whether the worker consumes; mending it when it does not; and when only a restart will help."""

from __future__ import annotations

import time
from typing import Any, Container

from ..brokers.base import Broker
from ..support.config import Config
from ..support.native import log, start_thread
from ..tasks.tracker import Tracker

_SILENT_LOOP_SECONDS = 30


class Health:
    def __init__(self, app: Any, config: Config, tracker: Tracker, paused: Container[str]) -> None:
        self.has_consumed = False
        self._app = app
        self._config = config
        self._tracker = tracker
        self._paused = paused
        self._wanted: dict[str, Any] = {}
        self._missing_since: float | None = None
        self._checked_at = time.monotonic()
        self._busy_at = time.monotonic()
        self._reachable_since: float | None = None
        self._next_reach = 0.0
        self._reaching = False
        self.added_queues: list[str] = []

    def expect(self, queues: list[Any]) -> None:
        """The queues that the worker began with. Those added by remote control may go again."""
        self._wanted = {queue.name: queue for queue in queues}

    def queue_names(self) -> list[str]:
        return [*self._wanted, *self.added_queues]

    def check(self, broker: Broker, now: float) -> None:
        """Runs in the event loop, once a second."""
        self.has_consumed = True
        self._checked_at = now
        self.added_queues = [q.name for q in broker.shared_queues() if q.name not in self._wanted]
        # A new connection repeats running late-ack tasks, so this waits longer than a mend.
        if broker.seconds_stalled() > 3 * self._config.mend_after:
            log("the worker has stopped fetching messages; reconnecting")
            broker.reconnect("the worker had stopped fetching messages")
        expected = [name for name in self._wanted if name not in self._paused]
        missing = [name for name in expected if not broker.takes_from(name)]
        if not missing:
            self._missing_since = None
        elif self._missing_since is None:
            self._missing_since = now
        elif now - self._missing_since >= self._config.mend_after:
            for name in missing:
                log(f"the consumer of queue {name} was cancelled; consuming from it again")
                broker.resume(self._wanted[name])
            self._missing_since = None

    def is_consuming(self, broker: Broker | None, now: float) -> bool:
        if broker is None or not broker.connected or self._missing_since is not None:
            return False
        silent_for = now - max(self._checked_at, self._busy_at)
        return silent_for < min(_SILENT_LOOP_SECONDS, self._config.stuck_after / 2)

    def is_stuck(self, now: float) -> bool:
        """Idle, with a still loop, beside a broker that answers. Runs in the probe's thread."""
        if self._tracker.running:
            self._busy_at = now
        patience = self._config.stuck_after / 2
        if now - max(self._checked_at, self._busy_at) < patience:
            self._reachable_since = None
            return False
        if not self._reaching and now >= self._next_reach:
            self._reaching = True
            self._next_reach = now + patience / 10
            start_thread(self._reach_broker)
        since = self._reachable_since
        hanging = now - self._next_reach > patience / 2
        if hanging:
            self._reachable_since = None
        return since is not None and not hanging and now - since >= patience

    def _reach_broker(self) -> None:
        try:
            with self._app.connection_for_read() as connection:
                connection.ensure_connection(max_retries=1, interval_start=0)
                connection.channel().close()
            self._reachable_since = self._reachable_since or time.monotonic()
        except Exception:
            self._reachable_since = None
        finally:
            self._reaching = False
