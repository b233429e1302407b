"""Lets a worker start while it still listens for its neighbours.

Celery's mingle asks them which tasks were revoked, and waits a second for more answers, also when
there is nobody. The operator keeps revocations, so those answers are only a second opinion.
"""

from __future__ import annotations

import copy
import functools
import threading
import time
from collections import deque
from types import SimpleNamespace
from typing import Any

from celery.worker import state
from celery.worker.consumer.mingle import Mingle

from ..delivery import Core, Part
from ..support.native import log
from ..upstream.worker import CeleryMingle
from .revocations import Revocations

_FULL_WAIT_SECONDS = 5


class BackgroundMingle(Part):
    feature_name = "mingle"
    needs = (CeleryMingle,)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._consumer = core.consumer
        self._revocations = core.parts.get(Revocations)
        self._step: Any = None
        self._thread: threading.Thread | None = None
        self._answers: deque[dict[str, Any]] = deque()
        self.feature.patch(CeleryMingle.sync, Mingle, self._begin)

    def on_connected(self) -> None:
        if self._thread is not None and not self._revocations.are_known:
            self._thread.join(_FULL_WAIT_SECONDS)
            self.step(time.monotonic())

    def step(self, now: float) -> None:
        """The answers are taken up here, since the event loop owns the set of revoked tasks."""
        while self._answers:
            for node, answer in self._answers.popleft().items():
                if answer and node != self._consumer.hostname:
                    self._step.on_node_reply(self._consumer, node, answer)

    def _begin(self, _original: Any, step: Any, _consumer: Any) -> None:
        self._step = step
        # A greenlet in a green pool, where it shares Celery's green locks.
        self._thread = threading.Thread(
            target=self._ask, args=(copy.deepcopy(state.revoked),), daemon=True
        )
        self._thread.start()

    def _ask(self, revoked: Any) -> None:
        app = self._consumer.app
        inspect = functools.partial(app.control.inspect, callback=self._answers.append)
        try:
            with app.connection_for_read() as connection:
                # Celery's own code words the question, which differs between versions.
                stand_in = SimpleNamespace(
                    app=SimpleNamespace(control=SimpleNamespace(inspect=inspect)),
                    connection=connection,
                    controller=SimpleNamespace(state=SimpleNamespace(revoked=revoked)),
                    hostname=self._consumer.hostname,
                )
                self._step.send_hello(stand_in)
        except Exception as error:
            log(f"could not ask the other workers what is revoked: {type(error).__name__}")
