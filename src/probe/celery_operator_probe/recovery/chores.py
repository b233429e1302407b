"""What recovery owes, done outside the event loop and tried again until it is done."""

from __future__ import annotations

import threading
import time
from typing import Callable

from ..delivery import Core, Delivery, Part, Settler
from ..delivery.failures import NotStored
from ..support.native import log

_FIRST_RETRY_SECONDS = 0.5
_LONGEST_RETRY_SECONDS = 15


class Postponed(Exception):
    """Its cause is a fault that passes, such as an outage of the result backend."""


class _Chore:
    failures = 0
    due_at = 0.0
    is_done = False

    def __init__(self, work: Callable[[], None], then: Callable[[], None] | None) -> None:
        self.work = work
        self.then = then


class Chores(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._chores: dict[object, _Chore] = {}
        """By the delivery that asked for each, if one did."""
        self._thread: threading.Thread | None = None

    def add(
        self,
        work: Callable[[], None],
        delivery: Delivery | None = None,
        then: Callable[[], None] | None = None,
    ) -> None:
        """`delivery` is acknowledged only once the work is done. `then` follows in the loop."""
        self._chores[delivery or work] = _Chore(work, then)
        if delivery is not None:
            self.core.keep(delivery, "chore")
        self.core.loop.wake()

    def on_done(self, delivery: Delivery) -> None:
        if self._chores:
            self._chores.pop(delivery, None)

    def step(self, now: float) -> None:
        if not self._chores:
            return
        is_working = self._thread is not None and self._thread.is_alive()
        for key, chore in list(self._chores.items()):
            if chore.is_done:
                self._finish(key, chore)
            elif chore.failures and self.core.is_draining and not is_working:
                self._leave_to_others(key)
        chores = list(self._chores.values())
        if not any(chore.failures for chore in chores):
            self.core.problems.remove("RecoveryFailing", "settling")
        if not is_working and any(chore.due_at <= now for chore in chores):
            # A greenlet in a green pool, since it runs the app's handlers.
            self._thread = threading.Thread(target=self._work, daemon=True)
            self._thread.start()

    def undo(self) -> None:
        for key in list(self._chores):
            self._leave_to_others(key)

    def _finish(self, key: object, chore: _Chore) -> None:
        del self._chores[key]
        if isinstance(key, Delivery):
            self._settler.acknowledge(key)
            self._settler.finish(key, "dropped")
        if chore.then is not None:
            chore.then()

    def _leave_to_others(self, key: object) -> None:
        del self._chores[key]
        if isinstance(key, Delivery):
            self._settler.give_up(key)

    def _work(self) -> None:
        for key, chore in list(self._chores.items()):
            if key in self._chores and not chore.is_done and chore.due_at <= time.monotonic():
                self._attempt(chore)
                self.core.loop.wake()

    def _attempt(self, chore: _Chore) -> None:
        passing: tuple[type[BaseException], ...] = (
            Postponed,
            NotStored,
            *self.feature.broker_errors,
        )
        try:
            chore.work()
        except passing as error:
            delay = min(_FIRST_RETRY_SECONDS * 2 ** min(chore.failures, 9), _LONGEST_RETRY_SECONDS)
            chore.failures, chore.due_at = chore.failures + 1, time.monotonic() + delay
            if chore.failures > 1 and self.core.problems.add("RecoveryFailing", "settling"):
                cause = type(error.__cause__ or error).__name__
                log(f"could not settle a lost task ({cause}), and will try again")
            return
        except Exception as error:
            log(f"could not settle a lost task: {type(error).__name__}")
        chore.is_done = True
