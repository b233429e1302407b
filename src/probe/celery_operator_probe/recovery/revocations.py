"""Takes up the revocations that the operator heard before this worker could."""

from __future__ import annotations

import json
import math
import time

from celery.worker import state

from ..delivery import Core, Delivery, Part
from ..support.native import log
from .recorder import Recorder

# For a revocation that came after the first reading, and before the worker listened for itself.
_READ_AGAIN_SECONDS = 3
_RETRY_SECONDS = 30
# Celery may forget a revocation after three hours, so such a task is discarded ahead of its ETA.
_FAR_SECONDS = 3600
_LOOK_SECONDS = 30


class Revocations(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.are_known = False
        """The operator stores them on this broker, and they could be read."""
        self._recorder = core.parts.get(Recorder)
        self._again_at = math.inf
        self._next_look = 0.0
        self._long_ago: set[str] = set()
        """Ids that may be in use again by now, unless a task has waited for its ETA."""

    def on_connected(self) -> None:
        self.are_known = self._read() and self._recorder.records.are_stored
        self._again_at = time.monotonic() + _READ_AGAIN_SECONDS

    def on_received(self, delivery: Delivery) -> None:
        if delivery.eta and delivery.task_id in self._long_ago:
            state.revoked.add(delivery.task_id)

    def step(self, now: float) -> None:
        if now >= self._again_at:
            self._again_at = math.inf if self._read() else now + _RETRY_SECONDS
        if now >= self._next_look:
            self._next_look, far = now + _LOOK_SECONDS, time.time() + _FAR_SECONDS
            for request in [
                each.request for each in self.core.deliveries.of("eta") if each.eta > far
            ]:
                if request is not None and request.id in state.revoked:
                    request.revoked()

    def _read(self) -> bool:
        try:
            stored = json.loads(self._recorder.records.read_revocations() or "{}")
        except self._recorder.records.refusals:
            return False
        except Exception as error:
            log(f"could not read which tasks have been revoked: {type(error).__name__}")
            return False
        now = time.time() * 1000
        for task_id, until in stored.get("ids", ()):
            if until <= now:
                self._long_ago.add(task_id)
            elif task_id not in state.revoked:
                state.revoked.add(task_id)
        # Celery has these from 5.3 on.
        stamps = getattr(state, "revoked_stamps", {})
        for header, value, until in stored.get("stamps", ()):
            known = stamps.get(header) or []
            known = known if isinstance(known, list) else [known]
            if until > now and value not in known:
                stamps[header] = [*known, value]
        return True
