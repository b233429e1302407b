"""How a worker is told to go: by a signal, by the sidecar's preStop, by the kubelet."""

from __future__ import annotations

import atexit
import contextlib
import math
import os
import signal
import sys
import time
from types import FrameType
from typing import Any

from ..support.config import Config
from ..support.native import main_thread_id, sleep
from ..support.versions import soft_shutdown_seconds
from .drain import Drain
from .rules import drain_request_age, is_being_deleted, read_sidecar_sigterm

# Real-time signals, which nothing else sends. Each stands for the SIGTERM that is held back.
_FROM_PROBE = 41
_FROM_HOOK = 42
"""Sent by the script of src/manifests/pre-stop.ts, which then waits while the file has our pid."""
_PID_FILE = "worker.pid"
_HOOK_PATIENCE_SECONDS = 3


class ShutdownRequests:
    def __init__(self, app: Any, config: Config, drain: Drain) -> None:
        self._app = app
        self._config = config
        self._drain = drain
        self._pid = os.getpid()
        self._cold_signals = 0
        self._own_sigterm_at = -math.inf
        self._sidecar_sigterm_at: float | None = None
        self._can_relay = False
        self._is_relayed = False
        self._is_relaying = False
        self._hook_waits = False
        self._app_handler: FrameType | None = None

    def install_signal_handlers(self) -> None:
        signal.signal(signal.SIGTERM, self._on_signal)
        signal.signal(signal.SIGQUIT, self._on_signal)
        for number in (_FROM_PROBE, _FROM_HOOK):
            signal.signal(number, self._relay)
        self._can_relay = True
        self._write_pid(f"{self._pid}\n")
        atexit.register(self._let_hook_go)

    def is_in_app_handler(self) -> bool:
        """The app's own SIGTERM handler is running, which may take its time."""
        frame = sys._current_frames().get(main_thread_id) if self._app_handler else None
        while frame is not None and frame is not self._app_handler:
            frame = frame.f_back
        return self._is_relaying or frame is not None

    def on_grace_period_over(self) -> None:
        self._sidecar_sigterm_at = time.monotonic()

    def poll(self) -> None:
        age = drain_request_age(self._age_of("drain"), self._age_of("stopping"))
        deleted = is_being_deleted(age, self._config.timeout)
        if deleted:
            self._drain.begin(age)
            if self._can_relay:
                self._can_relay = False
                signal.pthread_kill(main_thread_id, _FROM_PROBE)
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

    def _write_pid(self, text: str) -> None:
        path = os.path.join(self._config.run_directory, _PID_FILE)
        with contextlib.suppress(OSError), open(path, "w") as file:
            file.write(text)

    def _let_hook_go(self) -> None:
        """If the container ended under its hook, the kubelet could wait out the grace period."""
        if os.getpid() != self._pid:
            return
        released_at = time.monotonic()
        self._write_pid("")
        while self._hook_waits and self._own_sigterm_at < released_at:
            if time.monotonic() - released_at >= _HOOK_PATIENCE_SECONDS:
                return
            sleep(0.05)

    def _relay(self, number: int, frame: FrameType | None) -> None:
        """Calls whatever handles SIGTERM, once. The app may have put its own around ours."""
        self._hook_waits = self._hook_waits or number == _FROM_HOOK
        if self._is_relayed:
            return
        self._is_relayed = self._is_relaying = True
        self._drain.begin()
        try:
            handler = signal.getsignal(signal.SIGTERM)
            if callable(handler):
                handler(signal.SIGTERM, frame)
        finally:
            self._is_relaying = False
            self._drain.on_signal()

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:
            # A child that was forked with this handler, and has not set its own.
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)
            return
        if self._is_relaying and sys._getframe(1) is not frame:
            self._drain.on_signal()
            return
        self._is_relayed = True
        self._app_handler = None if sys._getframe(1) is frame else sys._getframe(1)
        self._own_sigterm_at = time.monotonic()
        if number == signal.SIGQUIT or os.environ.get("REMAP_SIGTERM") == "SIGQUIT":
            self._cold_signals += 1
            seconds = soft_shutdown_seconds(self._app.conf) if self._cold_signals == 1 else 0
            self._drain.hasten(seconds, exit_code=1)
        else:
            self._drain.begin()
        self._drain.on_signal()
