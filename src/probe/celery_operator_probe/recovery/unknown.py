"""Tasks that this release lacks. They are kept for a worker that has them, until the grace ends."""

from __future__ import annotations

import math
import time
from typing import Any, Callable, NamedTuple

from ..brokers.base import Broker
from ..brokers.outlet import Outlet
from ..brokers.parcel import Parcel
from ..support.config import Config
from ..support.native import log
from ..tasks.totals import MAX_TASK_ROWS
from ..tasks.tracker import Tracker
from . import rules
from .quarantine import UNKNOWN_SINCE_HEADER, Quarantine

_STEP_SECONDS = 0.05


class _Kept(NamedTuple):
    source: str
    since: float
    """Seconds since the epoch, as any worker must be able to read it."""
    until: float
    fail: Callable[[], None]


class UnknownTasks:
    """Runs in the event loop. A task is published anew, which uses up none of its deliveries."""

    def __init__(
        self,
        consumer: Any,
        config: Config,
        tracker: Tracker,
        outlet: Outlet,
        quarantine: Quarantine,
    ) -> None:
        self._consumer = consumer
        self._grace = config.unknown_grace
        self._tracker = tracker
        self._outlet = outlet
        self._quarantine = quarantine
        self._kept: dict[Any, _Kept] = {}
        self._next_due = math.inf
        self._logged: set[str] = set()

    def held(self) -> list[tuple[Any, str]]:
        return [(message, kept.source) for message, kept in self._kept.copy().items()]

    def keeps(
        self, message: Any, source: str, fail: Callable[[], None], longest_hold: float
    ) -> bool:
        """`fail` does what Celery does with it."""
        if self._grace <= 0:
            return False
        now = time.time()
        since = min(float(message.headers.get(UNKNOWN_SINCE_HEADER) or now), now)
        hold = rules.unknown_hold_seconds(now - since, self._grace, longest_hold)
        until = now + hold if len(self._kept) < rules.MOST_UNKNOWN_HELD else now
        self._kept[message] = _Kept(source, since, until, fail)
        self._next_due = min(self._next_due, until)
        self._count(source, 1)
        name = str(message.headers.get("task"))
        if name not in self._logged and len(self._logged) < MAX_TASK_ROWS:
            self._logged.add(name)
            log(f"task {name} is not registered here, and is kept for a worker that has it")
        return True

    def step(self, broker: Broker, leaves: Callable[[str], bool], must_look: bool) -> None:
        """`leaves` says of a queue that this worker takes no more from it."""
        now = time.time()
        if now < self._next_due and not (must_look and self._kept):
            return
        stop_at = time.monotonic() + _STEP_SECONDS
        for message, kept in list(self._kept.items()):
            if time.monotonic() > stop_at:
                return
            if now >= kept.until or (leaves(kept.source) and broker.is_quiet()):
                self._let_go(broker, message, kept, now)
        self._next_due = min((kept.until for kept in self._kept.values()), default=math.inf)

    def hand_back(self, broker: Broker, is_picked: Callable[[Any, str], bool]) -> None:
        picked = [each for each in self.held() if is_picked(*each)]
        for message, source in picked:
            del self._kept[message]
            self._count(source, -1)
        broker.give_back(picked)

    def on_disconnected(self) -> None:
        """The broker delivers them again."""
        while self._kept:
            self._count(self._kept.popitem()[1].source, -1)

    def _let_go(self, broker: Broker, message: Any, kept: _Kept, now: float) -> None:
        parcel = Parcel.of(message, kept.source)
        try:
            if now - kept.since >= self._grace:
                self._quarantine.set_aside(parcel, "NotRegistered")
                # Celery rejects it, and a dead-letter exchange would then get a second copy.
                message.reject = lambda *_args, **_kwargs: message.ack()
                kept.fail()
            else:
                try:
                    self._outlet.publish(parcel.with_headers({UNKNOWN_SINCE_HEADER: kept.since}))
                except Exception as error:
                    log(f"could not publish an unknown task again: {type(error).__name__}")
                    if broker.kind.can_give_back:
                        broker.give_back([(message, kept.source)])
                    else:
                        kept.fail()
                else:
                    message.ack()
        finally:
            del self._kept[message]
            self._count(kept.source, -1)

    def _count(self, source: str, change: int) -> None:
        # Like an ETA task, it takes up none of the prefetch.
        qos = self._consumer.qos
        (qos.increment_eventually if change > 0 else qos.decrement_eventually)()
        with self._tracker.lock:
            self._tracker.totals.of_queue(source).kept += change
            self._tracker.changes += 1
