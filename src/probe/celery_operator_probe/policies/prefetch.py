"""Adaptive prefetch: the app's own while tasks are short, and otherwise only what can start."""

from __future__ import annotations

from ..delivery import Core, Delivery, Part, Settler
from ..delivery.states import HELD_BY_CELERY
from ..delivery.strategies import DEFAULT_STRATEGY
from . import prefetch_rules as rules

_LOOK_SECONDS = rules.LONGEST_WAIT_SECONDS / 20
_ASK_BROKER_SECONDS = 0.25


class AdaptivePrefetch(Part):
    feature_name = "adaptivePrefetch"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._mode = rules.Mode(core.consumer.prefetch_multiplier)
        self._next_look = self._next_question = 0.0
        core.limits_prefetch = core.config.adaptive_prefetch

    def on_connected(self) -> None:
        core, broker = self.core, self.core.broker
        sees_all = all(task.Strategy == DEFAULT_STRATEGY for task in core.app.tasks.values())
        if core.limits_prefetch and not (
            broker.can_limit and core.pool.kind != "other" and sees_all
        ):
            core.problems.add("Unsupported", "adaptivePrefetch")
            core.limits_prefetch = False
        if core.limits_prefetch and not core.is_draining:
            self._apply_mode()

    def on_slot_freed(self, delivery: Delivery, seconds: float) -> None:
        self._mode.note_finished(seconds)
        if self.core.is_fetch_limited and self.core.pool.runs_tasks_in_threads:
            self.core.loop.wake()

    def step(self, now: float) -> None:
        core = self.core
        if not core.limits_prefetch or core.is_draining:
            return
        surplus: list[Delivery] = []
        if now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            surplus = self._surplus(now)
        if surplus:
            self._mode.note_surplus(now)
        if self._mode.update(now):
            self._apply_mode()
        if surplus and now >= self._next_question and core.broker.is_quiet():
            self._next_question = now + _ASK_BROKER_SECONDS
            core.parts.get(Settler).hand_back(self._better_off_elsewhere(surplus), unmarked=True)
        core.broker.step()

    def undo(self) -> None:
        core = self.core
        was_limiting, core.limits_prefetch = core.limits_prefetch, False
        core.is_fetch_limited = False
        if was_limiting and core.is_connected:
            core.broker.stop_limiting()

    def _apply_mode(self) -> None:
        self.core.is_fetch_limited = self._mode.limited
        self.core.broker.limit(self._room if self._mode.limited else None)

    def _surplus(self, now: float) -> list[Delivery]:
        deliveries = self.core.deliveries
        oldest = deliveries.first("Offered") or deliveries.first("slot")
        first = deliveries.first("slot") or oldest
        # Spares a copy of what may be a long line.
        if not any(each and rules.has_waited_too_long(each.since, now) for each in (oldest, first)):
            return []
        return rules.surplus(
            deliveries.waiting(), self._usable_slots(), deliveries.count("Running"), now
        )

    def _better_off_elsewhere(self, surplus: list[Delivery]) -> list[Delivery]:
        broker, slots = self.core.broker, self.core.pool.slots()
        leaving = list(filter(self.core.can_hand_back, surplus))
        if self._usable_slots() == 0:
            return leaving
        # Only once each, or a task could go from one full worker to the next for ever.
        leaving = [each for each in leaving if not broker.was_handed_back(each.message)]
        queues = {
            queue
            for queue in {each.source for each in leaving}
            if rules.may_hand_back(
                broker.others_could_start(queue), broker.requeue_keeps_order, slots
            )
        }
        return [each for each in leaving if each.source in queues]

    def _usable_slots(self) -> int:
        slots = self.core.parts.call(Part.usable_slots)
        return self.core.pool.slots() if slots is None else slots

    def _room(self) -> int:
        deliveries = self.core.deliveries
        return rules.room(
            self._usable_slots(),
            deliveries.count("Running"),
            deliveries.count(*HELD_BY_CELERY),
            deliveries.waiting_count,
            self.core.consumer.qos.value,
        )
