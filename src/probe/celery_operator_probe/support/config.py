"""What the pool asks of this worker. The operator's WorkerConfig is the other side."""

from __future__ import annotations

import json
import os
import time
from typing import Any

from .. import contract


def run_path(*names: str) -> str:
    """A path on the volume that the worker shares with its sidecar."""
    directory = os.environ.get(contract.RUN_DIRECTORY_VARIABLE) or contract.RUN_DIRECTORY
    return os.path.join(directory, *names)


class Config:
    def __init__(self, text: str) -> None:
        fields = json.loads(text)
        shutdown = fields["shutdown"]
        health = fields.get("health") or {}
        recovery = fields.get("recovery") or {}
        self.queues: list[str] | None = fields.get("queues")
        self.concurrency: int | None = fields.get("concurrency")
        self.default_concurrency = int(fields["defaultConcurrency"])
        self.max_concurrency: int | None = fields.get("maxConcurrency")
        self.cpu_request = int(os.environ.get(contract.CPU_REQUEST_VARIABLE) or 0) / 1000
        self.memory_request = int(os.environ.get(contract.MEMORY_REQUEST_VARIABLE) or 0)
        self.share_memory: bool = fields.get("shareMemory", True)
        self.memory_guard: bool = fields.get("memoryGuard", True)
        self.is_on_trial = bool(fields.get("onTrial"))
        self.adaptive_prefetch: bool = fields["prefetch"] == "Adaptive"
        self.settings: dict[str, Any] = fields["settings"]
        self.transport_options: dict[str, Any] = fields["transportOptions"]
        self.keeps_app_options = bool(fields.get("keepsAppOptions"))
        self.timeout = float(shutdown["timeoutSeconds"])
        self.warn_before = float(shutdown.get("warnBeforeSeconds") or 0)
        self.requeue: bool = shutdown["onTimeout"] == "Requeue"
        self.mend_after = float(health.get("mendAfterSeconds", 10))
        self.stuck_after = float(health.get("stuckAfterSeconds", 300))
        self.start_timeout = float(health.get("startTimeoutSeconds", 600))
        self.requeue_lost: bool = recovery.get("onWorkerLost") == "Requeue"
        self.max_attempts = int(recovery.get("maxAttempts", 3))
        self.unknown_grace = float(recovery.get("unknownTaskGraceSeconds", 600))
        self.pool_id = os.environ.get(contract.POOL_ID_VARIABLE, "local")
        pod = os.environ.get(contract.POD_UID_VARIABLE, "local")
        self.instance = f"{pod}.{int(time.time() * 1000)}.{os.urandom(4).hex()}"
        """Names this process. By its pod and its start the operator tells if it still runs."""
