"""Whether the worker consumes; mending it when it does not; and when only a restart will help."""

from __future__ import annotations

import time
from typing import Any, Container

from ..brokers.base import Broker
from ..pools.base import Pool
from ..support.config import Config
from ..support.native import log, start_thread
from ..support.problems import Problems
from ..tasks.tracker import Tracker
from .rules import Children, Mending, Pulse


class Health:
    def __init__(
        self,
        app: Any,
        config: Config,
        pool: Pool,
        tracker: Tracker,
        problems: Problems,
        paused: Container[str],
    ) -> None:
        self.lacks_children = False
        self._has_turned = False
        self._config = config
        self._pool = pool
        self._problems = problems
        self._children = Children(config.stuck_after)
        self._app = app
        self._tracker = tracker
        self._paused = paused
        self._wanted: dict[str, Any] = {}
        self._mending = Mending(config.mend_after)
        self._pulse = Pulse(time.monotonic(), config.start_timeout)
        self._reaching = False
        self.added_queues: list[str] = []

    @property
    def has_consumed(self) -> bool:
        return self._has_turned and self._children.have_been_up

    def expect(self, queues: list[Any]) -> None:
        """The queues that the worker began with. Those added by remote control may go again."""
        self._wanted = {queue.name: queue for queue in queues}

    def queue_names(self) -> list[str]:
        return [*self._wanted, *self.added_queues]

    def check(self, broker: Broker, now: float) -> None:
        """Runs in the event loop, once a second."""
        if not self._has_turned:
            self._pulse = Pulse(now, self._config.stuck_after)
            self._has_turned = True
        self._pulse.note_turn(now)
        self.added_queues = [q.name for q in broker.shared_queues() if q.name not in self._wanted]
        if self._mending.should_reconnect(broker.seconds_stalled()):
            log("the worker has stopped fetching messages; reconnecting")
            broker.reconnect("the worker had stopped fetching messages")
        expected = [name for name in self._wanted if name not in self._paused]
        missing = [name for name in expected if not broker.takes_from(name)]
        if self._mending.should_resume(now, missing=bool(missing)):
            for name in missing:
                log(f"the consumer of queue {name} was cancelled; consuming from it again")
                broker.resume(self._wanted[name])
            self._mending.note_resumed()

    def is_consuming(self, broker: Broker | None, now: float) -> bool:
        if broker is None or not broker.connected or self.lacks_children:
            return False
        return not (self._mending.lacks_consumer or self._pulse.is_silent(now))

    def is_stuck(self, now: float) -> bool:
        """Runs in the probe's thread."""
        if self._has_turned:
            self._watch_children(now)
        if self._children.are_stuck(now):
            return True
        if not self._pulse.is_suspect(now, busy=bool(self._tracker.running)):
            return False
        if not self._reaching and self._pulse.take_reach(now):
            self._reaching = True
            start_thread(self._reach_broker)
        return self._pulse.is_stuck(now)

    def _watch_children(self, now: float) -> None:
        self._children.note(now, any_up=self._pool.can_run())
        are_missing = self._children.are_missing(now)
        if are_missing and not self.lacks_children:
            log("no process of the pool has come up, so no task can run")
            self._problems.add("ChildrenNotStarting")
        elif self.lacks_children and not are_missing:
            self._problems.remove("ChildrenNotStarting")
        self.lacks_children = are_missing

    def _reach_broker(self) -> None:
        try:
            with self._app.connection_for_read() as connection:
                connection.ensure_connection(max_retries=1, interval_start=0)
                connection.channel().close()
            self._pulse.note_reach(time.monotonic(), answered=True)
        except Exception:
            self._pulse.note_reach(time.monotonic(), answered=False)
        finally:
            self._reaching = False
