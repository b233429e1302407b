"""What becomes of the tasks that are still running at a drain's deadline."""

from __future__ import annotations

import contextlib
from typing import Any

from celery.exceptions import WorkerLostError

from ..contract import DrainState
from ..delivery import Core, Delivery, Part, Settler
from ..delivery.failures import NotStored, record_failure, tell_request_class
from ..shutdown.rules import may_repeat
from ..support.native import log


def _stays_in_broker(delivery: Delivery) -> bool:
    return delivery.acks_late if delivery.message is None else not delivery.message.acknowledged


class Cut:
    def __init__(self, core: Core, settler: Settler, counts: DrainState) -> None:
        self._core = core
        self._settler = settler
        self._counts = counts
        self._uncounted: dict[Delivery, None] = {}

    def run(self, can_use_broker: bool) -> None:
        """A task's record stays until its outcome is safe, so that the next worker can finish."""
        core, deliveries = self._core, self._core.deliveries
        error = WorkerLostError("The worker shut down before the task had finished.")
        with deliveries.lock:
            requests: dict[Delivery, Any] = {
                each: each.request for each in (*deliveries.of("Running"), *deliveries.waiting())
            }
            self._uncounted = dict.fromkeys(filter(self._settler.take_over, requests))
        for delivery in self._uncounted:
            core.pool.kill(delivery.execution)
        lost = []
        for delivery in list(self._uncounted):
            request = requests[delivery]
            if request is not None and delivery.execution.pid:
                tell_request_class(request, error)
            runs_again = self._settle(delivery, can_use_broker)
            self._count(delivery, runs_again)
            if runs_again or request is None:
                core.parts.call(Part.on_done, delivery)
            else:
                lost.append(delivery)
        core.flush_report()
        for delivery in lost:
            with contextlib.suppress(NotStored):
                record_failure(requests[delivery], error)
                core.parts.call(Part.on_done, delivery)

    def count_the_rest(self) -> None:
        """Counts those that a hanging broker has kept run() from settling."""
        for delivery in list(self._uncounted):
            self._count(delivery, _stays_in_broker(delivery))

    def _settle(self, delivery: Delivery, can_use_broker: bool) -> bool:
        """Returns whether the task will run again."""
        if delivery.message is None:
            return _stays_in_broker(delivery)
        settler, has_run = self._settler, delivery.execution.pid != 0
        repeats = may_repeat(
            shared=delivery.is_shared,
            requeue=self._core.config.requeue,
            acks_late=delivery.acks_late,
            started=has_run,
        )
        if delivery.message.acknowledged:
            copy = settler.copy_of(delivery).with_redelivered(True)
            return repeats and settler.replace([delivery], [copy])
        if not can_use_broker or (repeats and not self._core.can_hand_back(delivery)):
            return True
        try:
            if repeats:
                settler.requeue([delivery], has_run)
            else:
                settler.acknowledge(delivery)
        except Exception as failure:
            log(f"could not return task {delivery.task_id} to the broker: {type(failure).__name__}")
        return repeats or _stays_in_broker(delivery)

    def _count(self, delivery: Delivery, runs_again: bool) -> None:
        with self._core.deliveries.lock:
            if self._uncounted.pop(delivery, False) is not None:
                return
            self._counts["requeued" if runs_again else "abandoned"] += 1
            self._core.deliveries.settle(delivery, "requeued" if runs_again else "abandoned")
        task = f"task {delivery.name}[{delivery.task_id}]"
        log(f"{task} was still running at the deadline: {delivery.outcome}")
