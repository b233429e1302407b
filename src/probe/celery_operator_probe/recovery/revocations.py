"""Takes up the revocations that the operator heard before this worker could."""

from __future__ import annotations

import json
import math
import time
from typing import Any

from celery.worker import state

from ..brokers.custody import Custody
from ..support.native import log
from .mingle import BackgroundMingle

# For one that came after the first reading, and before the worker listened for itself.
_READ_AGAIN_SECONDS = 3


class Revocations:
    def __init__(self, consumer: Any) -> None:
        self._again_at = math.inf
        self._mingle = BackgroundMingle(consumer)
        self._mingle.install()

    def on_connected(self, custody: Custody) -> None:
        if not (self._read(custody) and custody.outlives_pod):
            self._mingle.wait()
        self._again_at = time.monotonic() + _READ_AGAIN_SECONDS

    def step(self, custody: Custody, now: float) -> None:
        self._mingle.step()
        if now >= self._again_at:
            self._again_at = math.inf
            self._read(custody)

    @staticmethod
    def _read(custody: Custody) -> bool:
        try:
            stored = json.loads(custody.read_revocations() or "{}")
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
