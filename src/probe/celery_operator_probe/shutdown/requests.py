"""How a worker is told to go: by a signal, by the sidecar's preStop, or by the kubelet."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import sys
import time
from types import FrameType
from typing import Any, Callable

from ..contract import (
    DRAIN_FILE,
    GRACE_OVER,
    HOOK_SIGNAL,
    STOPPING_FILE,
    USERS_HOOK_FILE,
    WORKER_PID_FILE,
)
from ..delivery import Core, Part
from ..support import at_exit
from ..support.config import run_path
from ..support.native import main_thread_id, sleep
from ..upstream.versions import soft_shutdown_seconds
from ..upstream.worker import WorkerSignals
from .rules import drain_request_age, is_being_deleted, read_sidecar_sigterm
from .shutdown import Shutdown

# The kubelet holds SIGTERM back until preStop ends, so a real-time signal stands for it. The
# probe's thread sends this one. The script of src/manifests/pre-stop.ts sends HOOK_SIGNAL, and then
# waits for as long as WORKER_PID_FILE has our pid.
_PROBE_SIGNAL = HOOK_SIGNAL - 1
_HOOK_PATIENCE_SECONDS = 3


class ShutdownRequests(Part):
    feature_name = "shutdown"
    needs = (WorkerSignals,)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._shutdown = core.parts.get(Shutdown)
        self._shutdown.is_in_app_handler = self._is_in_app_handler
        self._pid = os.getpid()
        self._celery_handlers: dict[int, Any] = {}
        self._cold_signals = 0
        self._own_sigterm_at = -math.inf
        self._sidecar_sigterm_at: float | None = None
        self._can_relay = self._is_relayed = self._is_relaying = self._hook_waits = False
        self._is_deleted = False
        self._app_handler: FrameType | None = None
        self.feature.patch(
            WorkerSignals.install_platform_tweaks, core.worker, self._install_handlers
        )

    def on_connected(self) -> None:
        self.watch(time.monotonic())

    def undo(self) -> None:
        # A preStop hook that waits for the drain would hold back SIGTERM.
        _write(WORKER_PID_FILE, "")

    def _install_handlers(self, install_celerys: Callable[..., None], *args: Any) -> None:
        install_celerys(*args)
        for number in (signal.SIGTERM, signal.SIGQUIT):
            self._celery_handlers[number] = signal.signal(number, self._on_signal)
        for relayed in (_PROBE_SIGNAL, HOOK_SIGNAL):
            signal.signal(relayed, self._relay)
        self._can_relay = True
        _write(WORKER_PID_FILE, f"{self._pid}\n")
        # A hook may have been killed with the container before this one.
        _write(USERS_HOOK_FILE, "")
        at_exit.last.append(self._let_hook_go)

    def _is_in_app_handler(self) -> bool:
        """The app's own SIGTERM handler is running, which may take its time."""
        frame = sys._current_frames().get(main_thread_id) if self._app_handler else None
        while frame is not None and frame is not self._app_handler:
            frame = frame.f_back
        return self._is_relaying or frame is not None

    def on_sidecar_message(self, message: dict[str, Any]) -> None:
        if message["type"] == GRACE_OVER:
            self._on_sidecar_sigterm()

    def _on_sidecar_sigterm(self) -> None:
        self._sidecar_sigterm_at = time.monotonic()

    def watch(self, now: float) -> None:
        age = drain_request_age(_age_of(DRAIN_FILE), _age_of(STOPPING_FILE))
        deleted = is_being_deleted(age, self.core.config.timeout)
        if deleted:
            self._is_deleted = True
            self._shutdown.begin(age)
            if self._can_relay:
                self._can_relay = False
                signal.pthread_kill(main_thread_id, _PROBE_SIGNAL)
        if self._sidecar_sigterm_at is None:
            return
        meaning = read_sidecar_sigterm(
            self._sidecar_sigterm_at,
            now,
            own_sigterm_at=self._own_sigterm_at,
            deleted=deleted,
            is_pid_1=self._pid == 1,
        )
        if meaning == "graceOver":
            self._shutdown.hasten(0)
        elif meaning == "sidecarOnly":
            # Someone killed the sidecar alone, which must not cut a later drain short.
            self._sidecar_sigterm_at = None

    def _let_hook_go(self) -> None:
        """Ends the preStop hook, and exits on the SIGTERM that follows, as the kubelet expects.

        If a container ends just as the kubelet stops it, the runtime's call can fail. The kubelet
        then keeps the sidecar for the whole grace period.
        """
        if os.getpid() != self._pid:
            return
        is_held = self._hook_waits or (self._is_deleted and self._own_sigterm_at == -math.inf)
        signals: list[int] = []
        # The app's own handler has been called already.
        signal.signal(signal.SIGTERM, lambda number, _frame: signals.append(number))
        _write(WORKER_PID_FILE, "")
        gives_up_at = time.monotonic() + _HOOK_PATIENCE_SECONDS
        while is_held and not signals and time.monotonic() < gives_up_at:
            sleep(0.01)
            if _is_users_hook_running():
                gives_up_at = time.monotonic() + _HOOK_PATIENCE_SECONDS
        if self._is_deleted:
            # Python drops its handlers as it ends, and a late SIGTERM would change the exit code.
            signal.signal(signal.SIGTERM, signal.SIG_IGN)

    def _relay(self, number: int, frame: FrameType | None) -> None:
        """Calls whatever handles SIGTERM, once. The app may have put its own around ours."""
        self._hook_waits = self._hook_waits or number == HOOK_SIGNAL
        if self._is_relayed:
            return
        self._is_relayed = self._is_relaying = True
        with self.feature.guard():
            self._shutdown.begin()
        try:
            handler = signal.getsignal(signal.SIGTERM)
            if callable(handler):
                handler(signal.SIGTERM, frame)
        finally:
            self._is_relaying = False
            self._shutdown.on_signal()

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:
            # A child that was forked with this handler, and has not set its own.
            signal.signal(number, signal.SIG_DFL)
            os.kill(os.getpid(), number)
            return
        if not self.feature.is_on:
            self._celery_handlers[number](number, frame)
            return
        if self._is_relaying and sys._getframe(1) is not frame:
            self._shutdown.on_signal()
            return
        self._is_relayed = True
        self._app_handler = None if sys._getframe(1) is frame else sys._getframe(1)
        self._own_sigterm_at = time.monotonic()
        with self.feature.guard():
            self._begin(number)
        if not self.feature.is_on:
            self._celery_handlers[number](number, frame)

    def _begin(self, number: int) -> None:
        if number == signal.SIGQUIT or os.environ.get("REMAP_SIGTERM") == "SIGQUIT":
            self._cold_signals += 1
            seconds = soft_shutdown_seconds(self.core.app.conf) if self._cold_signals == 1 else 0
            self._shutdown.hasten(seconds, exit_code=1)
        else:
            self._shutdown.begin()
        self._shutdown.on_signal()


def _age_of(file: str) -> float:
    try:
        return max(time.time() - os.stat(run_path(file)).st_mtime, 0)
    except OSError:
        return math.inf


def _is_users_hook_running() -> bool:
    try:
        return os.path.getsize(run_path(USERS_HOOK_FILE)) > 0
    except OSError:
        return False


def _write(name: str, text: str) -> None:
    with contextlib.suppress(OSError), open(run_path(name), "w") as file:
        file.write(text)
