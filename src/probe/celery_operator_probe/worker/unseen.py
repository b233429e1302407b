"""Work that passes by the probe's Request class, as that of celery-batches does."""

from __future__ import annotations

import uuid
from types import SimpleNamespace
from typing import Any, Callable

from celery import Task

from ..brokers.base import Broker
from ..pools.base import Pool
from ..support.problems import Problems
from ..tasks.tracker import Held, Tracker

_DEFAULT_STRATEGY = "celery.worker.strategy:default"
_LOOK_SECONDS = 0.25


class _Job:
    """Stands in for a Request, to the tracker. It lives as long as the pool has its callbacks."""

    eta = None
    worker_pid = None

    def __init__(self, target: Any, args: Any) -> None:
        task = next((each for each in args or () if isinstance(each, Task)), None)
        self.id = str(uuid.uuid4())
        self.type = task.name if task else getattr(target, "__name__", "job")
        self.task = task or SimpleNamespace(acks_late=False)
        self.request_dict: dict[str, Any] = {}
        self.message = None


class UnseenWork:
    def __init__(self, consumer: Any, pool: Pool, tracker: Tracker, problems: Problems) -> None:
        self._consumer = consumer
        self._pool = pool
        self._tracker = tracker
        self._problems = problems
        self._broker: Broker | None = None
        self._sources: dict[str, str] = {}
        """By task name, the queue that it last came from."""
        self._next_look = 0.0

    def install(self) -> None:
        """Before Celery builds its Request classes, which keep the pool's method."""
        pool = self._consumer.controller.pool
        apply_async = pool.apply_async

        def apply_followed(target: Any, args: Any = None, *rest: Any, **options: Any) -> Any:
            if not hasattr(getattr(options.get("callback"), "__self__", None), "probe_held"):
                with self._problems.guard("reporting"):
                    self._follow(_Job(target, args), options)
            return apply_async(target, args, *rest, **options)

        pool.apply_async = apply_followed

    def on_connected(self, broker: Broker) -> bool:
        """Returns whether any task has a strategy of its own."""
        self._broker = broker
        self._forget(list(self._tracker.buffered))
        tasks, handlers = self._consumer.app.tasks, self._consumer.strategies
        names = [name for name in handlers if tasks[name].Strategy != _DEFAULT_STRATEGY]
        for name in names:
            handlers[name] = self._noting_messages(name, handlers[name], broker)
        return bool(names)

    def watch(self, now: float) -> None:
        """Runs in the probe's thread."""
        if self._tracker.buffered and now >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            self._forget([each for each in list(self._tracker.buffered) if each.acknowledged])

    def _noting_messages(
        self, name: str, handle: Callable[..., Any], broker: Broker
    ) -> Callable[..., Any]:
        def note_and_handle(message: Any, *args: Any, **kwargs: Any) -> Any:
            with self._problems.guard("reporting"), self._tracker.lock:
                source = self._sources[name] = broker.source_of(message)
                queue = self._tracker.totals.of_queue(broker.label_of(source))
                self._tracker.buffered[message] = (source, queue)
                queue.kept += 1
                self._tracker.changes += 1
            return handle(message, *args, **kwargs)

        return note_and_handle

    def _forget(self, messages: list[Any]) -> None:
        with self._tracker.lock:
            for message in messages:
                if message in self._tracker.buffered:
                    self._tracker.buffered.pop(message)[1].kept -= 1
                    self._tracker.changes += 1

    def _follow(self, job: _Job, options: dict[str, Any]) -> None:
        tracker, broker = self._tracker, self._broker
        queues = self._consumer.app.amqp.queues.consume_from
        source = self._sources.get(job.type) or next(iter(queues), "")
        label = broker.label_of(source) if broker else source
        held = tracker.received(job, source, label, rate_limited=False)
        held.shared = held.can_leave = False
        held.offered = held.is_job = True

        def around(name: str, note: Callable[..., None], is_first: bool = False) -> None:
            theirs = options.get(name) or (lambda *_args, **_kwargs: None)

            def callback(*args: Any, **kwargs: Any) -> Any:
                if is_first:
                    note(*args)
                try:
                    return None if held.withdrawn else theirs(*args, **kwargs)
                finally:
                    if not is_first:
                        note(*args)

            options[name] = callback

        around("accept_callback", lambda pid, *_: self._started(held, job, pid), is_first=True)
        around("callback", lambda *_: tracker.ended(held, "succeeded"))
        around("error_callback", lambda *_: tracker.ended(held, "failed", "WorkerLostError"))

    def _started(self, held: Held, job: _Job, pid: Any) -> None:
        job.worker_pid = pid
        self._pool.note_started(held)
        self._tracker.started(held)
