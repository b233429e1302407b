"""Settles a task that was running when its worker died. It runs as a chore."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from celery import states
from celery.exceptions import WorkerLostError
from celery.worker import strategy
from kombu import Message
from kombu.serialization import prepare_accept_content
from kombu.utils.imports import symbol_by_name

from ..brokers.message_copy import OUR_HEADERS, REPLAYED_HEADER, MessageCopy, origin_of
from ..contract import DEATHS_HEADER
from ..delivery import Core, Part
from ..delivery.failures import record_failure, retry, stores_results, tell_request_class
from ..support.native import log
from ..upstream.worker import OldProtocols
from . import rules
from .chores import Postponed
from .outcomes import Outcomes
from .quarantine import Quarantine


class LostTasks(Part):
    feature_name = "recovery"
    needs = (OldProtocols,)

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._unstored: set[str] = set()
        """The ids of tasks that have been failed, and that the broker has yet to set aside."""

    def settle(self, copy: MessageCopy, may_repeat: bool) -> None:
        """`copy` has the task's deaths so far. If its body is empty, only the headers are known."""
        core, deaths = self.core, int(copy.headers.get(DEATHS_HEADER) or 0)
        request = self._request_of(copy)
        is_last = bool(copy.body) and deaths >= core.config.max_attempts
        if request.id not in self._unstored:
            if self._has_ended(request, copy):
                return
            times = f", {deaths} times" if deaths > 1 else ""
            error = WorkerLostError(f"The worker died while it ran the task{times}.")
            if copy.body and not (is_last or rules.has_expired(request.expires, core.app.now())):
                if retry(request, error):
                    return
                if may_repeat:
                    core.side.publish([copy.with_redelivered(True)])
                    return
            self._fail(request, copy, error)
            log(
                f"task {request.type}[{request.id}] was running when its worker died{times}: failed"
            )
        if is_last:
            self._unstored.add(request.id)
            core.parts.get(Quarantine).set_aside(copy, "WorkerLost")
            self._unstored.discard(request.id)

    def _has_ended(self, request: Any, copy: MessageCopy) -> bool:
        """Its worker may have died just after it, or another may have settled it already."""
        if not stores_results(self.core.app):
            return False
        try:
            state = request.task.backend.get_state(request.id)
        except Exception as error:
            raise Postponed from error
        if REPLAYED_HEADER in copy.headers:
            return bool(state == states.SUCCESS)
        return state in states.READY_STATES or (state == states.RETRY and not copy.body)

    def _fail(self, request: Any, copy: MessageCopy, error: Exception) -> None:
        record_failure(request, error)
        if copy.body:
            tell_request_class(request, error)
        label = self.core.broker.label_of(copy.queue)
        self.core.deliveries.count_failure(label, request.request_dict, "WorkerLostError")
        self.core.parts.get(Outcomes).count("failed")

    def _request_of(self, copy: MessageCopy) -> Any:
        """Of the task's own Request class, as Celery's default strategy would make it."""
        app, consumer = self.core.app, self.core.consumer
        message: Any = Message(
            copy.body,  # type: ignore[arg-type]
            content_type=copy.content_type,
            content_encoding=copy.content_encoding,
            headers={k: v for k, v in copy.headers.items() if k not in OUR_HEADERS},
            properties=copy.properties,
            delivery_info=origin_of(copy.headers),
            accept=prepare_accept_content(app.conf.accept_content),
        )
        body: Any = message.payload if copy.body else ((), {}, {})
        headers = message.headers
        if isinstance(body, dict):
            old = OldProtocols(strategy)
            convert = old.convert_hybrid if "args" in body else old.convert_version_1
            body, headers, _decoded, _utc = convert(message, body)
        task = app.tasks.get(headers["task"])
        if task is None:
            # It is of another release, so only the backend and its errbacks hear of it.
            task = type("Unknown", (app.Task,), {"name": headers["task"]})()
            task.bind(app)
        request = symbol_by_name(task.Request)(
            message,
            app=app,
            hostname=consumer.hostname,
            eventer=consumer.event_dispatcher,
            task=task,
            body=body,
            headers=headers,
            decoded=True,
        )
        request.probe_delivery = SimpleNamespace(is_taken_over=True)
        return request
