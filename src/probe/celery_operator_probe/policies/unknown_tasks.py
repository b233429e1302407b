"""A task that this release lacks is kept for a worker that has it, until its grace ends."""

from __future__ import annotations

import math
import time
from functools import partial
from typing import Callable, NamedTuple

from ..brokers.message_copy import UNKNOWN_SINCE_HEADER
from ..contract import MAX_TASK_ROWS
from ..delivery import Core, Delivery, Part, Settler
from ..recovery import rules
from ..recovery.chores import Chores
from ..recovery.quarantine import Quarantine
from ..support.native import log
from .far_etas import longest_hold

_STEP_SECONDS = 0.05


class _Grace(NamedTuple):
    since: float
    until: float
    """Both are seconds since the epoch, since other workers read the first."""
    fail: Callable[[], None]


class UnknownTasks(Part):
    """It offers the task to other workers by a copy, which uses up none of its deliveries."""

    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._graces: dict[Delivery, _Grace] = {}
        self._next_due = math.inf
        self._logged: set[str] = set()

    def keeps_unknown(self, delivery: Delivery, fail: Callable[[], None]) -> bool | None:
        core, now, grace = self.core, time.time(), self.core.config.unknown_grace
        if grace <= 0 or not delivery.is_shared:
            return None
        since = rules.unknown_since(delivery.headers.get(UNKNOWN_SINCE_HEADER), now)
        hold = rules.unknown_hold_seconds(now - since, grace, longest_hold(core))
        until = now + hold if len(self._graces) < rules.MOST_UNKNOWN_HELD else now
        self._graces[delivery] = _Grace(since, until, fail)
        self._next_due = min(self._next_due, until)
        core.keep(delivery, "unknownTask")
        if delivery.name not in self._logged and len(self._logged) < MAX_TASK_ROWS:
            self._logged.add(delivery.name)
            log(
                f"task {delivery.name} is not registered here, and is kept for a worker that has it"
            )
        return True

    def on_done(self, delivery: Delivery) -> None:
        self._graces.pop(delivery, None)

    def step(self, now: float) -> None:
        core, epoch = self.core, time.time()
        # What cannot be handed back would go with the worker.
        must_go = core.is_draining and not core.broker.can_requeue
        if epoch < self._next_due and not must_go:
            return
        for delivery, grace in list(self._graces.items()):
            if time.monotonic() > now + _STEP_SECONDS:
                return
            if epoch - grace.since >= core.config.unknown_grace:
                self._set_aside(delivery, self._graces.pop(delivery))
            elif (must_go or epoch >= grace.until) and self._settler.take_over(delivery):
                try:
                    self._pass_on(delivery, grace)
                finally:
                    self._settler.finish(delivery, "dropped")
        self._next_due = min((grace.until for grace in self._graces.values()), default=math.inf)

    def undo(self) -> None:
        for delivery in self.core.deliveries.of("unknownTask"):
            self._settler.take_over(delivery)
            self._settler.give_up(delivery)

    def _set_aside(self, delivery: Delivery, grace: _Grace) -> None:
        """It is acknowledged. Celery would reject it, and so a dead-letter queue got it too."""
        parts, copy = self.core.parts, self.core.broker.copy_of(delivery)
        work = partial(parts.get(Quarantine).set_aside, copy, "NotRegistered")
        parts.get(Chores).add(work, delivery, then=grace.fail)

    def _pass_on(self, delivery: Delivery, grace: _Grace) -> None:
        core, settler = self.core, self._settler
        copy = core.broker.copy_of(delivery).with_headers({UNKNOWN_SINCE_HEADER: grace.since})
        if settler.replace([delivery], [copy]):
            return
        if core.broker.can_requeue:
            settler.requeue([delivery], have_run=False)
        else:
            grace.fail()
