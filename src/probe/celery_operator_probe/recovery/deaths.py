"""The deaths that a message cannot show, since its broker delivers it again unchanged.

A pod remembers those of its own workers on its volume. On RabbitMQ pods also share them.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import time

from ..brokers.message_copy import as_sent
from ..delivery import Core, Delivery, Part
from ..support.config import run_path
from . import rules
from .recorder import Recorder

_MOST = 2000
_READ_AGAIN_SECONDS = 1
# However slow the broker, reading takes no more of a worker's time.
_READING_SHARE_OF_TIME = 0.02


class Deaths(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._records = core.parts.get(Recorder).records
        self._path = run_path("workers", "deaths")
        self._known: dict[str, dict[str, tuple[float, bool]]] = {}
        """By message and then by worker: when to forget it, and whether the task ran alone."""
        self._next_reading = 0.0
        with contextlib.suppress(FileNotFoundError), open(self._path) as file:
            self._merge(file.read())

    def on_received(self, delivery: Delivery) -> None:
        broker = self.core.broker
        delivery.deaths = broker.deaths_of(delivery.message)
        if broker.requeue_is_visible:
            if not as_sent(delivery.message).delivery_info.get("redelivered"):
                return
            self._read_shared()
        identity = broker.identity_of(delivery) if self._known else None
        found = identity and self._known.get(_digest(identity))
        if found:
            alone = [was_alone for until, was_alone in found.values() if until > time.time()]
            most = self.core.config.max_attempts
            delivery.deaths = rules.count_deaths(delivery.deaths, alone, most)

    def remember(self, instance: str, seconds_by_identity: dict[str, float], alone: bool) -> None:
        news = {
            _digest(identity): {instance[-8:]: (time.time() + seconds, alone)}
            for identity, seconds in seconds_by_identity.items()
        }
        self._merge(json.dumps(news))
        with contextlib.suppress(OSError):
            with open(f"{self._path}.new", "w") as file:
                json.dump(self._known, file)
            os.replace(f"{self._path}.new", self._path)

    def share(self) -> None:
        """With all that others have shared, since the broker keeps only the latest few lists."""
        with contextlib.suppress(*self._records.refusals):
            for text in self._records.read_deaths():
                self._merge(text)
            self._records.share_deaths(json.dumps(self._known))

    def _read_shared(self) -> None:
        began = time.monotonic()
        if began < self._next_reading:
            return
        with contextlib.suppress(Exception):
            for text in self._records.read_deaths():
                self._merge(text)
        took = time.monotonic() - began
        self._next_reading = began + max(_READ_AGAIN_SECONDS, took / _READING_SHARE_OF_TIME)

    def _merge(self, text: str) -> None:
        known = dict(self._known)
        for message, workers in json.loads(text).items():
            known[message] = {**workers, **known.get(message, {})}
        latest = {message: max(until for until, _ in known[message].values()) for message in known}
        lasting = sorted((m for m in known if latest[m] > time.time()), key=latest.__getitem__)
        self._known = {message: known[message] for message in lasting[-_MOST:]}


def _digest(identity: str) -> str:
    return hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:16]
