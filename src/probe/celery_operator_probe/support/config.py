"""What the pool asks of this worker. The operator's WorkerConfig is the other side."""

from __future__ import annotations

import json
import os
import time
from typing import Any

# As in the entry point, which nothing may import.
RUN_DIRECTORY = os.environ.get("CELERY_OPERATOR_RUN_DIRECTORY") or "/var/run/celery-operator"


class Config:
    def __init__(self, text: str, run_directory: str) -> None:
        fields = json.loads(text)
        shutdown = fields["shutdown"]
        health = fields.get("health") or {}
        recovery = fields.get("recovery") or {}
        self.run_directory = run_directory
        """Shared with the sidecar."""
        self.queues: list[str] | None = fields.get("queues")
        self.concurrency: int | None = fields.get("concurrency")
        self.default_concurrency = int(fields["defaultConcurrency"])
        self.max_concurrency: int | None = fields.get("maxConcurrency")
        self.cpu_request = int(os.environ.get("CELERY_OPERATOR_CPU_REQUEST") or 0) / 1000
        self.memory_request = int(os.environ.get("CELERY_OPERATOR_MEMORY_REQUEST") or 0)
        self.share_memory: bool = fields.get("shareMemory", True)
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
        self.pool_id = os.environ.get("CELERY_OPERATOR_POOL_ID", "local")
        pod = os.environ.get("CELERY_OPERATOR_POD_UID", "local")
        self.instance = f"{pod}.{int(time.time() * 1000)}.{os.urandom(4).hex()}"
        """This process: its pod and its start tell the operator whether it still runs."""
