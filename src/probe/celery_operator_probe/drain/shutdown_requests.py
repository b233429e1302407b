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
from .rules import drain_request_age, is_being_deleted, read_sidecar_sigterm


class ShutdownRequests:
    def __init__(self, app: Any, config: Config, drain: Drain) -> None:
        self._app = app
        self._config = config
        self._drain = drain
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
        age = drain_request_age(self._age_of("drain"), self._age_of("stopping"))
        deleted = is_being_deleted(age, self._config.timeout)
        if deleted:
            self._drain.begin(age)
        if self._sidecar_sigterm_at is None:
            return
        meaning = read_sidecar_sigterm(
            self._sidecar_sigterm_at,
            time.monotonic(),
            own_sigterm_at=self._own_sigterm_at,
            deleted=deleted,
            is_pid_1=self._pid == 1,
        )
        if meaning == "graceOver":
            self._drain.hasten(0)
        elif meaning == "sidecarOnly":
            # That must not cut a later drain short.
            self._sidecar_sigterm_at = None

    def _age_of(self, mark: str) -> float:
        try:
            set_at = os.stat(os.path.join(self._config.run_directory, mark)).st_mtime
        except OSError:
            return math.inf
        return max(time.time() - set_at, 0)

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
