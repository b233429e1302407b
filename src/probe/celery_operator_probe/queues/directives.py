"""What CeleryQueues ask of this worker. The operator's QueueDirectives is the other side."""

from __future__ import annotations

import json
import os
from typing import Any

_PATH = os.environ.get("CELERY_OPERATOR_QUEUES_FILE") or "/opt/celery-operator/queues/queues.json"


class DirectivesFile:
    """The kubelet replaces the file in one step. Where there is none, nothing is asked."""

    def __init__(self) -> None:
        self._version: object = None
        self._fields: dict[str, Any] = {}

    def read(self) -> dict[str, Any]:
        try:
            stat = os.stat(_PATH)
            version = (stat.st_ino, stat.st_mtime_ns, stat.st_size)
            if version != self._version:
                with open(_PATH, encoding="utf-8") as file:
                    self._fields, self._version = json.load(file), version
        except FileNotFoundError:
            # A path that was followed just as the kubelet swapped its links leads nowhere.
            if not os.path.lexists(_PATH):
                self._fields, self._version = {}, None
        return self._fields
