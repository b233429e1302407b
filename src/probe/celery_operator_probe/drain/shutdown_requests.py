"""How a worker is told to go: by a signal, by the sidecar's preStop, by the kubelet."""

from __future__ import annotations

import math
import os
import signal
import time
from typing import Any

from ..support.config import Config
from ..support.versions import soft_shutdown_seconds
from .drain import Drain

# GRACE_MARGIN_SECONDS and a little more: a pod that outlives this was not being deleted.
_STALE_AFTER_TIMEOUT_SECONDS = 20
_SAME_MOMENT_SECONDS = 2


class ShutdownRequests:
    def __init__(self, app: Any, config: Config, drain: Drain) -> None:
        self._app = app
        self._config = config
        self._drain = drain
        self._drain_file = os.path.join(config.run_directory, "drain")
        self._pid = os.getpid()
        self._cold_signals = 0
        self._own_sigterm_at = -math.inf
        self._sidecar_sigterm_at: float | None = None

    def install_signal_handlers(self) -> None:
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGQUIT, self._on_signal)

    def on_grace_period_over(self) -> None:
        self._sidecar_sigterm_at = time.monotonic()

    def poll(self) -> None:
        try:
            age = max(time.time() - os.stat(self._drain_file).st_mtime, 0)
        except OSError:
            age = math.inf
        deleted = age < self._config.timeout + _STALE_AFTER_TIMEOUT_SECONDS
        if deleted:
            self._drain.begin(age)
        if self._sidecar_sigterm_at is None:
            return
        # The kubelet ends a sidecar ahead of its worker only when the grace period is over. It
        # signals both then, which a worker that is PID 1 can tell from a `kill` of the sidecar.
        both = abs(self._own_sigterm_at - self._sidecar_sigterm_at) < _SAME_MOMENT_SECONDS
        if both or (deleted and self._pid != 1):
            self._drain.hasten(0)
        elif time.monotonic() - self._sidecar_sigterm_at > _SAME_MOMENT_SECONDS:
            # Only the sidecar was stopped, which must not cut a later drain short.
            self._sidecar_sigterm_at = None

    def _on_signal(self, number: int, _frame: object) -> None:
        if os.getpid() != self._pid:
            # A child that was forked with this handler, and has not set its own.
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)
            return
        self._own_sigterm_at = time.monotonic()
        if number == signal.SIGQUIT or os.environ.get("REMAP_SIGTERM") == "SIGQUIT":
            self._cold_signals += 1
            seconds = soft_shutdown_seconds(self._app.conf) if self._cold_signals == 1 else 0
            self._drain.hasten(seconds, exit_code=1)
        else:
            self._drain.begin()
