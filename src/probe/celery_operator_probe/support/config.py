"""What the pool asks of this worker. The operator's WorkerConfig is the other side."""

from __future__ import annotations

import json
from typing import Any


class Config:
    def __init__(self, text: str, run_directory: str) -> None:
        fields = json.loads(text)
        shutdown = fields["shutdown"]
        health = fields.get("health") or {}
        self.run_directory = run_directory
        """Shared with the sidecar."""
        self.queues: list[str] | None = fields.get("queues")
        self.concurrency: int | None = fields.get("concurrency")
        self.default_concurrency = int(fields["defaultConcurrency"])
        self.adaptive_prefetch: bool = fields["prefetch"] == "Adaptive"
        self.settings: dict[str, Any] = fields["settings"]
        self.transport_options: dict[str, Any] = fields["transportOptions"]
        self.timeout = float(shutdown["timeoutSeconds"])
        self.warn_before = float(shutdown.get("warnBeforeSeconds") or 0)
        self.requeue: bool = shutdown["onTimeout"] == "Requeue"
        self.mend_after = float(health.get("mendAfterSeconds", 10))
        self.stuck_after = float(health.get("stuckAfterSeconds", 300))
