"""ZooKeeper keeps nothing that was fetched, so the volume has every message, started or not."""

from __future__ import annotations

import itertools
from typing import Any

from ...support.config import Config
from ...support.native import log
from ..base import Broker
from ..records import Run
from ..side_connection import SideConnection
from ..volume import VolumeRecords
from .broker import ZooKeeperBroker


class ZooKeeperRecords(VolumeRecords):
    def __init__(self, config: Config, side: SideConnection) -> None:
        super().__init__(config, side)
        self._keys = itertools.count()
        self._is_full = False

    def attach(self, broker: Broker, held: list[Any]) -> None:
        assert isinstance(broker, ZooKeeperBroker)
        super().attach(broker, held)
        broker.on_taken, broker.on_settled = self._on_taken, self._on_settled

    def write(self, run: Run) -> None:
        run.message.probe_outlasts_ack = run.acknowledged
        super().write(run._replace(key=run.message.probe_key, acknowledged=True))

    def delete(self, run: Run) -> None:
        super().delete(run._replace(key=run.message.probe_key))

    def _on_taken(self, message: Any, source: str) -> None:
        message.probe_key = str(next(self._keys))
        try:
            # write() adds a death, and a task that has not begun must not get one.
            deaths = self.deaths_of(message) - 1
            super().write(Run(message.probe_key, "", message, source, True, deaths))
        except (OSError, ValueError) as error:
            if not self._is_full:
                self._is_full = True
                log(f"could not secure a waiting task against this worker's death: {error}")

    def _on_settled(self, message: Any) -> None:
        if not getattr(message, "probe_outlasts_ack", False):
            super().delete(Run(message.probe_key, "", message, "", True, 0))
