"""Puts the pool's queues, concurrency and settings over those of the app and the command."""

from __future__ import annotations

from typing import Any

from celery.app.defaults import NAMESPACES, flatten
from celery.utils.text import str_to_list

from ..support.config import Config
from ..support.problems import Problems
from ..upstream.feature import Feature
from ..upstream.versions import write_setting
from ..upstream.worker import WorkerQueues
from .secrets import secret_options, use_tls_files
from .values import checked_value

# A worker copies these from its command line, or else from the app, as it is built.
_WORKER_ATTRIBUTES = {
    "task_soft_time_limit": "soft_time_limit",
    "task_time_limit": "time_limit",
    "worker_disable_rate_limits": "disable_rate_limits",
    "worker_max_memory_per_child": "max_memory_per_child",
    "worker_max_tasks_per_child": "max_tasks_per_child",
    "worker_pool": "pool_cls",
    "worker_pool_start_method": "pool_start_method",
    "worker_prefetch_multiplier": "prefetch_multiplier",
    "worker_send_task_events": "task_events",
    "worker_state_db": "statedb",
}


class Settings:
    def __init__(self, app: Any, config: Config, problems: Problems) -> None:
        self._app = app
        self._config = config
        self._problems = problems
        self._values: dict[str, Any] = {}

    def apply_to_app(self) -> None:
        """Called before the task modules are imported, as a task reads its defaults only once."""
        self._config.transport_options.update(secret_options())
        options = dict(flatten(NAMESPACES))
        for name, value in self._config.settings.items():
            if name not in options:
                # It is set all the same, since an extension may read it.
                self._problems.add("UnknownSetting", name)
                self._values[name] = value
                continue
            try:
                self._values[name] = checked_value(name, options[name], value)
            except Exception:
                self._problems.add("InvalidSetting", name)
        if self._app.finalized:
            self._update_bound_tasks()
        self._write()

    def choose_queues(self, worker: Any, options: dict[str, Any], feature: Feature) -> None:
        queues = self._config.queues
        if not queues:
            return
        given = str_to_list(options.get("queues") or "")
        excluded = str_to_list(options.get("exclude_queues") or "")
        if (any(given) and set(given) != set(queues)) or set(excluded) & set(queues):
            self._problems.add("QueuesOverridden")
        feature.patch(WorkerQueues.setup_queues, worker, lambda setup, *_: setup(queues, None))

    def choose_default_concurrency(self, options: dict[str, Any]) -> None:
        if not options.get("concurrency") and not self._app.conf.worker_concurrency:
            write_setting(self._app.conf, "worker_concurrency", self._config.default_concurrency)

    def apply_to_worker(self, worker: Any) -> None:
        # Once more, since the app's own start-up code has run in between.
        self._write()
        for name, attribute in _WORKER_ATTRIBUTES.items():
            if name in self._values:
                setattr(worker, attribute, self._values[name])
        concurrency = self._config.concurrency or self._values.get("worker_concurrency")
        if concurrency:
            worker.concurrency = concurrency
            autoscale = worker.options.get("autoscale")
            if autoscale:
                worker.options["autoscale"] = (concurrency, min(autoscale[1], concurrency))
        most = self._config.max_concurrency
        if most:
            # Celery's autoscaler and the probe would undo each other's work.
            autoscale = worker.options.pop("autoscale", None)
            least = concurrency or (autoscale[1] if autoscale else worker.concurrency)
            # Such as "auto", which Celery works out later.
            least = least if isinstance(least, int) else self._config.default_concurrency
            worker.concurrency = min(max(least, 1), most)

    def _write(self) -> None:
        conf = self._app.conf
        for name, value in self._values.items():
            write_setting(conf, name, value)
        if self._config.transport_options and not self._config.keeps_app_options:
            merged = {**(conf.broker_transport_options or {}), **self._config.transport_options}
            write_setting(conf, "broker_transport_options", merged)
        use_tls_files(conf)

    def _update_bound_tasks(self) -> None:
        """For an app that finalized itself on import: its tasks hold the old defaults."""
        app = self._app
        tasks = list(app.tasks.values())
        for task in tasks:
            for attribute, name in task.from_config:
                if name in self._values and getattr(task, attribute) == app.conf[name]:
                    setattr(type(task), attribute, self._values[name])
        if "task_annotations" in self._values:
            write_setting(app.conf, "task_annotations", self._values["task_annotations"])
            vars(app).pop("annotations", None)
            for task in tasks:
                task.annotate()
