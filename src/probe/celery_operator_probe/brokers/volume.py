"""Records on the pod's shared volume, for a broker that can keep nothing of ours.

They outlive the worker's container, but not the pod.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import time
from typing import Any, Callable, Sequence

from kombu.utils.json import dumps, loads

from ..contract import DEATHS_HEADER
from ..support.config import Config
from ..support.worker_folders import dead_workers, own_folder
from .base import Broker, Fetched
from .message_copy import MessageCopy
from .records import Records, Run
from .side_connection import SideConnection

# Half of the volume's size, since the sidecar uses it too.
_MOST_BYTES = 8 * 1024 * 1024
_MOST_RECEIPTS = 2000
_LONGEST_HOLD_SECONDS = 24 * 3600
_HELD = "held"


class VolumeRecords(Records):
    outlives_pod = False
    is_cheap = True

    def __init__(self, config: Config, side: SideConnection) -> None:
        super().__init__(config, side)
        self._folder = own_folder(config)
        self._sizes: dict[str, int] = {}
        self._broker: Broker | None = None

    def attach(self, broker: Broker, held: list[Any]) -> None:
        self._broker = broker
        for folder in dead_workers(self._config):
            self._claim(broker, folder)
            shutil.rmtree(folder, ignore_errors=True)

    def write(self, run: Run) -> None:
        assert self._broker is not None
        receipt = None if run.acknowledged else self._broker.receipt_of(run)
        if not run.acknowledged and receipt is None:
            return
        copy = MessageCopy.of(run.message, run.source).with_headers({DEATHS_HEADER: run.deaths + 1})
        text = dumps(
            {"parcel": copy.to_json(), "receipt": receipt, "heldUntil": self._held_until()}
        )
        if sum(self._sizes.copy().values()) + len(text) > _MOST_BYTES:
            raise OSError("the volume is full")
        self._sizes[run.key] = len(text)
        self._write_file(run.key, text)

    def delete(self, run: Run) -> None:
        if self._sizes.pop(run.key, None) is not None:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(os.path.join(self._folder, run.key))

    def beat(self, held: Callable[[], Sequence[Fetched]]) -> None:
        assert self._broker is not None
        found = (self._broker.receipt_of(each) for each in held()[:_MOST_RECEIPTS])
        self._write_file(
            _HELD, dumps([self._held_until(), [each for each in found if each is not None]])
        )

    def _held_until(self) -> float:
        """The hold lasts at least this long, since it is renewed after a third of its time."""
        assert self._broker is not None
        return time.time() + min(self._broker.hold_seconds / 2, _LONGEST_HOLD_SECONDS)

    @staticmethod
    def _read(folder: str, name: str) -> Any:
        with contextlib.suppress(FileNotFoundError), open(os.path.join(folder, name)) as file:
            return loads(file.read())
        return None

    def _write_file(self, name: str, text: str) -> None:
        path = os.path.join(self._folder, name)
        with open(f"{path}.new", "w") as file:
            file.write(text)
        os.replace(f"{path}.new", path)

    def _claim(self, broker: Broker, folder: str) -> None:
        # After its hold has run out, the broker has given a message to someone else.
        held_until, held = self._read(folder, _HELD) or (0, [])
        is_still_held = time.time() < held_until
        settled = []
        for name in sorted(filter(str.isdigit, os.listdir(folder)), key=int):
            record = self._read(folder, name)
            receipt = record["receipt"]
            if receipt is None or time.time() < max(held_until, record["heldUntil"]):
                self._side.publish(MessageCopy.from_json(record["parcel"]))
                if receipt is not None:
                    broker.settle_receipts([receipt], delete=True)
                    settled.append(receipt)
            os.unlink(os.path.join(folder, name))
        if is_still_held:
            broker.settle_receipts([each for each in held if each not in settled], delete=False)
