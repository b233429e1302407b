"""What CeleryQueues ask of this worker. The operator's QueueDirectives is the other side."""

from __future__ import annotations

import json
import os
from typing import Any

from ..contract import DIRECTIVES_FILE_VARIABLE, DIRECTIVES_PATH


class DirectivesFile:
    """The kubelet replaces the file in one step. Where there is none, nothing is asked."""

    def __init__(self) -> None:
        self._path = os.environ.get(DIRECTIVES_FILE_VARIABLE) or DIRECTIVES_PATH
        self._version: object = None
        self._fields: dict[str, Any] = {}

    def read(self) -> dict[str, Any]:
        try:
            stat = os.stat(self._path)
            version = (stat.st_ino, stat.st_mtime_ns, stat.st_size)
            if version != self._version:
                with open(self._path, encoding="utf-8") as file:
                    self._fields, self._version = json.load(file), version
        except FileNotFoundError:
            # A path that was followed just as the kubelet swapped its links leads nowhere.
            if not os.path.lexists(self._path):
                self._fields, self._version = {}, None
        except OSError as error:
            # Celery would take an OSError for a lost connection.
            raise ValueError(self._path) from error
        return self._fields
