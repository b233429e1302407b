"""An ETA task is published anew before the broker's limit on how long a message may be held."""

from __future__ import annotations

import math
from itertools import islice

from celery.worker import state

from ..delivery import Core, Part, Settler
from ..delivery.states import HELD_BY_CELERY

_LOOK_SECONDS = 1
_MOST_AT_ONCE = 100


def longest_hold(core: Core) -> float:
    options = core.consumer.conninfo.transport_options
    return min(core.setup.ack_seconds(core.app, options) / 2, core.setup.longest_eta_hold(options))


class FarEtas(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._settler = core.parts.get(Settler)
        self._longest_hold = longest_hold(core)
        self._next_look = 0.0

    def step(self, now: float) -> None:
        if now < self._next_look or self._longest_hold == math.inf:
            return
        settler, held = self._settler, self.core.deliveries.of(*HELD_BY_CELERY)
        old = (each for each in held if each.is_shared and now - each.since >= self._longest_hold)
        due = list(islice(old, _MOST_AT_ONCE))
        self._next_look = now + (_LOOK_SECONDS if len(due) < _MOST_AT_ONCE else 0)
        for delivery in due:
            request = delivery.request
            if request is None or (request.id in state.revoked and request.revoked()):
                continue
            if delivery.reason not in HELD_BY_CELERY:
                continue
            if not settler.replace([delivery], [settler.copy_of(delivery)]):
                self._next_look = now + _LOOK_SECONDS
                continue
            settler.take_over(delivery)
            settler.finish(delivery, "handedBack")
