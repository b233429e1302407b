"""Follows the work of a task that has a Strategy of its own, as those of celery-batches have."""

from __future__ import annotations

import uuid
from functools import partial
from typing import Any, Callable

from celery import Task

from ..upstream.worker import CeleryPool, CeleryTask
from .core import Core
from .delivery import Delivery
from .intake import Intake
from .parts import Part

DEFAULT_STRATEGY = "celery.worker.strategy:default"


class _Job:
    """Stands for a Request. It lives for as long as the pool has the job's callbacks."""

    delivery: Delivery


class Strategies(Part):
    feature_name = "reporting"
    needs = (CeleryTask, CeleryPool)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._intake = core.parts.get(Intake)
        self._sources: dict[str, str] = {}
        """By task name, the queue that its last message came from."""
        self.feature.patch(CeleryTask.start_strategy, Task, self._start_strategy)
        self.feature.patch(CeleryPool.apply_async, core.worker.pool, self._apply_async)

    def _start_strategy(
        self, start: Callable[..., Any], task: Any, *args: Any, **kwargs: Any
    ) -> Any:
        handle = start(task, *args, **kwargs)
        return handle if task.Strategy == DEFAULT_STRATEGY else partial(self._note_message, handle)

    def _note_message(
        self, handle: Callable[..., Any], message: Any, *args: Any, **kwargs: Any
    ) -> Any:
        with self.feature.guard():
            if self.feature.is_on:
                delivery = self.core.new_delivery(message, message.headers)
                self._sources[delivery.name] = delivery.source
                self.core.add(delivery, "strategy")
        return handle(message, *args, **kwargs)

    def _apply_async(
        self, apply: Any, target: Any, args: Any = None, *rest: Any, **options: Any
    ) -> Any:
        if not hasattr(getattr(options.get("callback"), "__self__", None), "probe_delivery"):
            job, end = self._new_job(target, args), self._intake.end
            notes: dict[str, Callable[..., None]] = {
                "accept_callback": self._on_accepted,
                "callback": lambda delivery, *_: end(delivery, "succeeded"),
                "error_callback": lambda delivery, *_: end(delivery, "failed", "WorkerLostError"),
            }
            for name, note in notes.items():
                options[name] = partial(self._call_back, job, options.get(name), note)
        return apply(target, args, *rest, **options)

    def _new_job(self, target: Any, args: Any) -> _Job:
        core, job = self.core, _Job()
        task = next((each for each in args or () if isinstance(each, Task)), None)
        name = task.name if task else getattr(target, "__name__", "job")
        source = self._sources.get(name) or next(iter(core.app.amqp.queues.consume_from), "")
        headers = {"task": name, "id": str(uuid.uuid4())}
        job.delivery = Delivery(None, headers, source, source, False, job)
        job.delivery.acks_late = bool(task and task.acks_late)
        core.deliveries.add(job.delivery)
        core.deliveries.move(job.delivery, "Offered")
        return job

    def _on_accepted(self, delivery: Delivery, pid: int, *_: Any) -> None:
        self.core.pool.note_started(delivery.execution)
        self.core.deliveries.start(delivery, pid)

    def _call_back(self, job: _Job, theirs: Any, note: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return theirs(*args, **kwargs) if theirs and not job.delivery.is_taken_over else None
        finally:
            with self.feature.guard():
                note(job.delivery, *args)
