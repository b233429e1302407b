"""Leaves a paused queue and hands back its waiting tasks, then joins it again."""

from __future__ import annotations

from typing import Any

from ..brokers.base import Broker
from ..hand_back import hand_back
from ..pools.base import Pool
from ..support.native import log
from ..tasks.tracker import Held, Tracker
from .directives import DirectivesFile

_LOOK_SECONDS = 0.25


class Pause:
    def __init__(self, pool: Pool, tracker: Tracker) -> None:
        self.queues: dict[str, Any] = {}
        """Those that this connection has left, by name."""
        self.settled: list[str] = []
        """Of those, the names whose tasks have been handed back too."""
        self._pool = pool
        self._tracker = tracker
        self._file = DirectivesFile()
        self._parked: dict[Held, Any] = {}
        self._next_look = 0.0

    def on_connected(self, broker: Broker) -> None:
        """Comes before the first message is asked for."""
        self._parked.clear()
        self.queues.clear()
        self._leave(broker)

    def holds_back(self, held: Held, request: Any) -> bool:
        """For a task that is about to start. One may have been on its way as the queue was left."""
        if held.source not in self.queues or not held.can_leave:
            return False
        self._parked[held] = request
        return True

    def step(self, broker: Broker, now: float) -> None:
        """Runs in the event loop."""
        if now < self._next_look and not self._parked:
            return
        self._next_look = now + _LOOK_SECONDS
        paused = self._leave(broker)
        if self.queues:
            waiting = [held for held in self._tracker.unstarted() if held.source in self.queues]
            if waiting:
                hand_back(waiting, self._pool, broker, self._tracker)
            self._parked.clear()
        for name in [name for name in self.queues if name not in paused]:
            log(f"queue {name} is no longer paused")
            broker.resume(self.queues.pop(name))
        self.settled = sorted(self.queues)

    def _leave(self, broker: Broker) -> list[str]:
        paused: list[str] = self._file.read().get("paused", [])
        # Each time, since remote control can make the worker join a queue.
        for queue in broker.shared_queues() if paused else ():
            if queue.name in paused:
                if queue.name not in self.settled:
                    log(f"queue {queue.name} is paused")
                self.queues[queue.name] = broker.definition_of(queue.name)
                broker.leave(queue.name)
        return paused
