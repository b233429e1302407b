"""Takes up the revocations that the operator heard before this worker could."""

from __future__ import annotations

import json
import math
import time

from celery.worker import state

from ..delivery import Core, Part
from ..support.native import log
from .recorder import Recorder

# For a revocation that came after the first reading, and before the worker listened for itself.
_READ_AGAIN_SECONDS = 3


class Revocations(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.are_known = False
        """The operator stores them on this broker, and they could be read."""
        self._recorder = core.parts.get(Recorder)
        self._again_at = math.inf

    def on_connected(self) -> None:
        self.are_known = self._read() and self._recorder.records.outlives_pod
        self._again_at = time.monotonic() + _READ_AGAIN_SECONDS

    def step(self, now: float) -> None:
        if now >= self._again_at:
            self._again_at = math.inf
            self._read()

    def _read(self) -> bool:
        try:
            stored = json.loads(self._recorder.records.read_revocations() or "{}")
        except Exception as error:
            log(f"could not read which tasks have been revoked: {type(error).__name__}")
            return False
        now = time.time() * 1000
        for task_id, until in stored.get("ids", ()):
            if until > now and task_id not in state.revoked:
                state.revoked.add(task_id)
        # Celery has these from 5.3 on.
        stamps = getattr(state, "revoked_stamps", {})
        for header, value, until in stored.get("stamps", ()):
            known = stamps.get(header) or []
            known = known if isinstance(known, list) else [known]
            if until > now and value not in known:
                stamps[header] = [*known, value]
        return True
