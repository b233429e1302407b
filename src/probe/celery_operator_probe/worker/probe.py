"""Joins a worker as it is built, and runs the thread that reports on it."""

from __future__ import annotations

import atexit
import tempfile
import time
from typing import Any

from celery import bootsteps, signals

from ..queues.definitions import follow_definitions
from ..report.reporter import Reporter
from ..settings.settings import Settings
from ..support import versions
from ..support.config import Config
from ..support.native import sleep, start_thread
from ..support.problems import Problems
from ..tasks.tracker import Tracker
from .supervisor import Supervisor

_WATCH_SECONDS = 0.1


def install(app: Any, config_text: str, run_directory: str) -> None:
    _ensure_temporary_folder()
    Probe(app, Config(config_text, run_directory)).install()


def _ensure_temporary_folder() -> None:
    """Prefork cannot start without one, and under a read-only root there may be none."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        tempfile.tempdir = "/dev/shm"


class Probe:
    def __init__(self, app: Any, config: Config) -> None:
        self._app = app
        self._config = config
        self._problems = Problems()
        self._tracker = Tracker()
        self._settings = Settings(app, config, self._problems)
        self._reporter = Reporter(config, self._tracker, self._problems, self._status)
        self._supervisor: Supervisor | None = None

    def install(self) -> None:
        if not versions.is_tested():
            self._problems.add("UntestedCelery")
        with self._problems.guard("settings"):
            self._settings.apply_to_app()
        signals.celeryd_init.connect(self._on_worker_created, weak=False)
        signals.worker_init.connect(self._on_worker_configured, weak=False)

    def _on_worker_created(self, instance: Any, options: dict[str, Any], **_: Any) -> None:
        with self._problems.guard("declare"):
            follow_definitions(instance, self._problems)
        with self._problems.guard("settings"):
            self._settings.choose_queues(instance, options)
            self._settings.choose_default_concurrency(options)

    def _on_worker_configured(self, sender: Any, **_: Any) -> None:
        with self._problems.guard("settings"):
            self._settings.apply_to_worker(sender)
        with self._problems.guard("reporting"):
            self._app.steps["consumer"].add(self._consumer_step())
        with self._problems.guard("drain"):
            self._take_over_signals(sender)
        atexit.register(self._reporter.flush)
        start_thread(self._run)

    def _take_over_signals(self, worker: Any) -> None:
        install_celery_handlers = worker.install_platform_tweaks

        def install_handlers(*args: Any, **kwargs: Any) -> None:
            install_celery_handlers(*args, **kwargs)
            with self._problems.guard("drain"):
                if self._supervisor is not None:
                    self._supervisor.shutdown_requests.install_signal_handlers()

        worker.install_platform_tweaks = install_handlers

    def _consumer_step(self) -> type:
        probe = self

        def call(method: str, *arguments: Any) -> None:
            # An error in a bootstep would end the worker.
            with probe._problems.guard("reporting"):
                if probe._supervisor is not None:
                    getattr(probe._supervisor, method)(*arguments)

        class ProbeStep(bootsteps.StartStopStep):  # type: ignore[misc]
            requires = ("celery.worker.consumer.tasks:Tasks",)

            def __init__(self, consumer: Any, **_: Any) -> None:
                with probe._problems.guard("reporting"):
                    probe._supervisor = Supervisor(
                        consumer,
                        probe._config,
                        probe._tracker,
                        probe._problems,
                        probe._reporter.flush,
                    )

            def start(self, _consumer: Any) -> None:
                call("on_connected")

            def register_with_event_loop(self, _consumer: Any, hub: Any) -> None:
                call("on_hub_ready", hub)

            def stop(self, _consumer: Any) -> None:
                call("on_disconnected")

            shutdown = stop

        return ProbeStep

    def _run(self) -> None:
        while True:
            supervisor = self._supervisor
            if supervisor is not None:
                with self._problems.guard("drain"):
                    supervisor.watch(time.monotonic())
            try:
                self._reporter.send_if_changed(time.monotonic())
                messages = self._reporter.sidecar.receive(_WATCH_SECONDS)
                if "graceOver" in messages and supervisor is not None:
                    supervisor.shutdown_requests.on_grace_period_over()
            except Exception as error:
                self._problems.fail("reporting", error)
                sleep(_WATCH_SECONDS)

    def _status(self, now: float) -> dict[str, Any]:
        status: dict[str, Any] = {"phase": "Starting", "stuck": False}
        supervisor = self._supervisor
        if supervisor is not None:
            with self._problems.guard("reporting"):
                status["phase"] = supervisor.phase(now)
                status["stuck"] = supervisor.stuck
                if supervisor.drain.begun:
                    status["drain"] = supervisor.drain.report()
                status["worker"] = supervisor.facts()
                if supervisor.recovery is not None:
                    status["recovery"] = supervisor.recovery.outcomes.report()
        return {**status, "problems": self._problems.report()}
