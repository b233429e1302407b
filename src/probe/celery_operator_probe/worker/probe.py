"""Joins a worker as Celery builds it, and runs the thread that reports on it."""

from __future__ import annotations

import atexit
import tempfile
import time
from queue import Empty
from typing import TYPE_CHECKING, Any

from celery import bootsteps, signals
from kombu.exceptions import OperationalError

from ..brokers.table import setup_of
from ..contract import FeatureName
from ..delivery import Core, Part
from ..report.reporter import Reporter
from ..settings.definitions import follow_definitions
from ..settings.settings import Settings
from ..support.config import Config
from ..support.native import sleep, start_thread
from ..support.problems import Problems
from ..upstream import versions
from ..upstream.feature import Features
from ..upstream.worker import KombuConnection, WorkerQueues
from .features import install_parts
from .supervisor import Supervisor

if TYPE_CHECKING:
    from celery import Celery

_WATCH_SECONDS = 0.1
_USE_BROKER: tuple[FeatureName, ...] = (
    *("reporting", "transport", "drain", "health", "pause", "adaptivePrefetch", "recovery"),
)


class Probe:
    """It is made before the app's task modules are imported."""

    def __init__(self, app: Celery, config_text: str) -> None:
        self._app = app
        self._config = Config(config_text)
        self._problems = Problems()
        self._features = Features(self._problems)
        self._settings = Settings(app, self._config, self._problems)
        self._reporter = Reporter(self._config, self._problems, self._features["reporting"])
        self._core: Core | None = None
        self._supervisor: Supervisor | None = None

    def install(self) -> None:
        _ensure_temporary_folder()
        if not versions.is_tested():
            self._problems.add("UntestedCelery")
        with self._features["settings"].guard():
            self._features["settings"].require(WorkerQueues)
            self._settings.apply_to_app()
        signals.celeryd_init.connect(self._on_worker_created, weak=False)
        signals.worker_init.connect(self._on_worker_configured, weak=False)

    def _on_worker_created(self, instance: Any, options: dict[str, Any], **_: Any) -> None:
        declare, settings = self._features["declare"], self._features["settings"]
        with declare.guard():
            follow_definitions(instance, self._problems, declare)
        with settings.guard():
            if settings.is_on:
                self._settings.choose_queues(instance, options, settings)
                self._settings.choose_default_concurrency(options)

    def _on_worker_configured(self, sender: Any, **_: Any) -> None:
        with self._features["settings"].guard():
            if self._features["settings"].is_on:
                self._settings.apply_to_worker(sender)
        with self._features["reporting"].guard():
            self._app.steps["consumer"].add(self._consumer_step())
        atexit.register(self._reporter.flush)
        start_thread(self._run)

    def _on_consumer_created(self, consumer: Any) -> None:
        features, setup = self._features, setup_of(consumer.conninfo.transport)
        kombus = (*consumer.connection_errors, *consumer.channel_errors, OperationalError, Empty)
        for name in _USE_BROKER:
            features[name].broker_errors = (*kombus, *setup.client_errors(), OSError)
        core = Core(consumer, setup, self._config, self._problems, features, self._reporter.flush)
        with features["reporting"].guard():
            features["reporting"].require(KombuConnection)
        install_parts(core)
        self._core, self._supervisor = core, Supervisor(core)
        self._reporter.follow(core)

    def _consumer_step(self) -> type:
        probe = self

        # An error in a bootstep would end the worker, so none of these lets one out.
        class ProbeStep(bootsteps.StartStopStep):
            requires = ("celery.worker.consumer.tasks:Tasks",)

            def __init__(self, consumer: Any, **_: Any) -> None:
                try:
                    probe._on_consumer_created(consumer)
                except Exception as error:
                    for name in ("reporting", "shutdown"):
                        probe._features[name].take_out(error)
                    probe._features.undo_failed()

            def start(self, parent: Any) -> None:
                if probe._supervisor is not None:
                    probe._supervisor.on_connected()

            def register_with_event_loop(self, parent: Any, hub: Any) -> None:
                if probe._supervisor is not None:
                    probe._supervisor.on_hub_ready(hub)

            def stop(self, parent: Any) -> None:
                if probe._core is not None:
                    probe._core.on_disconnected()

            shutdown = stop

        return ProbeStep

    def _run(self) -> None:
        while True:
            try:
                if self._supervisor is not None:
                    self._supervisor.watch(time.monotonic())
                self._reporter.send_if_changed(time.monotonic())
                for message in self._reporter.sidecar.receive(_WATCH_SECONDS):
                    if self._core is not None:
                        self._core.parts.call(Part.on_sidecar_message, message)
            except Exception as error:
                self._features["reporting"].take_out(error)
                sleep(_WATCH_SECONDS)


def _ensure_temporary_folder() -> None:
    """Prefork cannot start without one, and under a read-only root there may be none."""
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        tempfile.tempdir = "/dev/shm"
