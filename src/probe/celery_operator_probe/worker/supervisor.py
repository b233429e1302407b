"""Leads the parts through a consumer's connections, and gives them their turns in its loop."""

from __future__ import annotations

import socket
import time
from typing import Any, Callable

from ..brokers.base import Broker
from ..delivery import Admission, Core, Part
from ..upstream.worker import KombuConnection

# The loop turns several times for each task, which only a limited fetch needs.
_REST_SECONDS = 0.02
_IDLE_TURN_SECONDS = 1
_GLANCE_SECONDS = 0.001
_UNREAD_SECONDS = 0.25


class Supervisor:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._feature = core.features["reporting"]
        self._is_turning = False
        self._turned_at = self._read_at = 0.0
        self._had_message = False
        core.loop.turn = self._turn

    def on_connected(self) -> None:
        core = self._core
        core.features.undo_failed()
        with self._feature.guard():
            core.broker = Broker(core.consumer)
            core.is_connected = True
            if core.consumer.hub is None and self._feature.is_on:
                self._feature.patch(
                    KombuConnection.drain_events, core.consumer.connection, self._wait
                )
            core.parts.call(Part.on_connected)
        core.features.undo_failed()

    def on_hub_ready(self, hub: Any) -> None:
        with self._feature.guard():
            self._core.loop.join_hub(hub)
        self._core.features.undo_failed()

    def watch(self, now: float) -> None:
        """Runs in the probe's thread."""
        core = self._core
        core.parts.call(Part.watch, now)
        if self._is_busy() or now - self._turned_at >= _IDLE_TURN_SECONDS:
            core.loop.wake()

    def _wait(
        self, drain_events: Callable[..., Any], timeout: float | None = None, **options: Any
    ) -> Any:
        broker = self._core.broker
        self._turn()
        longest = self._core.loop.longest_wait(self._is_busy())
        longest = min(timeout or longest, longest)
        if not self._is_turning and broker.is_waiting_for_room():
            # Events and a ConsumerStep's messages still come. One may have others behind it.
            can_wait = not self._had_message and time.monotonic() < self._read_at + _UNREAD_SECONDS
            if can_wait and broker.woken.wait(longest):
                broker.woken.clear()
                raise socket.timeout
            longest = _GLANCE_SECONDS
        self._had_message, self._read_at = False, time.monotonic()
        result = drain_events(timeout=longest, **options)
        self._had_message = True
        return result

    def _turn(self) -> None:
        core, now = self._core, time.monotonic()
        if now < core.loop.rests_until or self._is_turning or not core.is_connected:
            return
        self._is_turning, self._turned_at = True, now
        changes = core.deliveries.changes
        if core.deliveries.count("slot") and not (core.is_fetch_limited or core.is_draining):
            core.loop.rests_until = now + _REST_SECONDS
        try:
            core.parts.step(now, core.consumer.connection_errors)
            if not core.features.undo_failed():
                core.broker.reconnect("a feature could not be taken out cleanly")
        finally:
            self._is_turning = False
        # Outside the turn, since a solo pool runs the task within this call.
        if self._feature.is_on:
            with self._feature.guard():
                core.parts.get(Admission).start_next()
        # The hub's other callbacks of this turn may have run already, and seen none of this.
        if changes != core.deliveries.changes:
            core.loop.wake()

    def _is_busy(self) -> bool:
        deliveries = self._core.deliveries
        has_work = deliveries.count("Running", "Settling", "chore") or deliveries.waiting_count
        return bool(has_work or self._core.is_draining)
