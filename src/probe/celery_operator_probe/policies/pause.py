"""Leaves a paused queue and hands back its waiting tasks, then joins it again."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from ..contract import Report
from ..delivery import Admission, Core, Delivery, Hold, Part, Settler, Verdict
from ..support.directives import DirectivesFile
from ..support.native import log

_LOOK_SECONDS = 0.25


class Pause(Part):
    feature_name = "pause"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._file = DirectivesFile()
        self._left = core.left_queues
        self._settled: list[str] = []
        """The queues that have been left, and whose tasks have been handed back."""
        self._next_look = 0.0

    def on_connected(self) -> None:
        self._left.clear()
        self._leave()

    def decide(self, delivery: Delivery) -> Verdict:
        """A message may have been on its way as its queue was left."""
        is_paused = delivery.source in self._left and self.core.can_hand_back(delivery)
        return Hold("pause") if is_paused else None

    def step(self, now: float) -> None:
        core = self.core
        if core.is_draining or (now < self._next_look and not core.deliveries.count("pause")):
            return
        self._next_look = now + _LOOK_SECONDS
        paused = self._leave()
        # A queue's last poll would take its tasks again.
        quiet = [name for name in self._left if not core.broker.is_polling(name)]
        if quiet:
            unstarted = [each for each in core.deliveries.unstarted() if each.source in quiet]
            core.parts.get(Settler).hand_back(unstarted)
        for name in [name for name in self._left if name not in paused]:
            log(f"queue {name} is no longer paused")
            self._left.pop(name)()
            core.parts.get(Admission).review("pause")
        self._settled = sorted(name for name in quiet if name in self._left)

    def describe(self, report: Report, now: float) -> None:
        report["worker"]["setup"]["paused"] = self._settled

    def undo(self) -> None:
        while self._left and self.core.is_connected and not self.core.is_draining:
            self._left.popitem()[1]()
        self._left.clear()
        self.core.parts.get(Admission).review("pause")

    def _leave(self) -> list[str]:
        """Looks at every queue each time, since remote control can make the worker join one."""
        core = self.core
        paused: list[str] = self._file.read().get("paused", [])
        if not paused:
            return paused
        for queue in core.broker.shared_queues():
            if queue.name in paused:
                # The app's own definition, which unlike the consumer's is bound to no connection.
                self._note_left(
                    queue.name, partial(core.broker.resume, core.app.amqp.queues[queue.name])
                )
                core.broker.leave(queue.name)
        for consumer in core.step_consumers():
            for queue in consumer.queues:
                if queue.name in paused:
                    self._note_left(queue.name, partial(_join, consumer, queue))
                    consumer.cancel_by_queue(queue.name)
        return paused

    def _note_left(self, name: str, join_again: Callable[[], None]) -> None:
        if name not in self._left and name not in self._settled:
            log(f"queue {name} is paused")
        self._left[name] = join_again


def _join(consumer: Any, queue: Any) -> None:
    consumer.add_queue(queue)
    consumer.consume()
