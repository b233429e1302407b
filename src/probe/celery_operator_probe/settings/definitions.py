"""Puts declared queues in place of the app's, since RabbitMQ refuses a worker that disagrees."""

from __future__ import annotations

from typing import Any, Callable

from kombu import Exchange, binding
from kombu.common import Broadcast

from ..brokers.table import setup_of
from ..support.directives import DirectivesFile
from ..support.problems import Problems
from ..upstream.feature import Feature
from ..upstream.worker import CeleryQueues, WorkerDefinitions


def follow_definitions(worker: Any, problems: Problems, feature: Feature) -> None:
    """To be called before the worker chooses its queues."""
    fields = {queue["name"]: queue for queue in DirectivesFile().read().get("definitions", ())}
    if not fields:
        return
    feature.require(WorkerDefinitions, CeleryQueues)

    def setup_declared_queues(setup_queues: Callable[..., None], *args: Any) -> None:
        _install(worker.app, fields, problems, feature)
        setup_queues(*args)

    feature.patch(WorkerDefinitions.setup_queues, worker, setup_declared_queues)


def _install(app: Any, fields: dict[str, Any], problems: Problems, feature: Feature) -> None:
    with app.connection_for_read() as connection:
        transport = connection.transport
    setup = setup_of(transport)
    if not setup.follows_definitions:
        return
    with_arguments = setup.has_queue_arguments
    queue_class = setup.declared_queue_class()
    declared = {name: _build(queue, queue_class, with_arguments) for name, queue in fields.items()}
    queues = app.amqp.queues

    def place(name: str) -> Any:
        # Not through Celery, which would add the app's own default priority and routing key.
        queue = declared[name]
        dict.__setitem__(queues, queue.name, queue)
        if queue.alias:
            queues.aliases[name] = queue
        return queue

    # Any other declared queue comes in only when a task sends to it: Celery changes its
    # prefetching as soon as it knows of one quorum queue.
    def find(missing: Callable[..., Any], own: Any, name: str) -> Any:
        return place(name) if own is queues and name in declared else missing(own, name)

    def add(add_own: Callable[..., Any], queue: Any, **options: Any) -> Any:
        name = queue if isinstance(queue, str) else queue.alias or queue.name
        return place(name) if name in declared else add_own(queue, **options)

    for key, own in list(queues.items()):
        name = own.alias if own.alias in declared else key
        if name not in declared:
            continue
        if setup.definitions_differ(own, declared[name]):
            problems.add("AppDefinitionDiffers", name)
        was_taken = queues.consume_from.pop(key, None) is not None
        queues.pop(key, None)
        queues.aliases.pop(name, None)
        queue = place(name)
        if was_taken:
            queues.consume_from[queue.name] = queue
    feature.patch(CeleryQueues.missing, type(queues), find)
    feature.patch(CeleryQueues.add, queues, add)


def _build(fields: dict[str, Any], queue_class: Any, with_arguments: bool) -> Any:
    exchange = Exchange(fields["exchange"]["name"], fields["exchange"]["type"])
    if fields["broadcast"]:
        # On Redis the key is part of the channel's name, and each producer may have its own.
        return Broadcast(fields["name"], exchange=exchange, routing_key="#")
    keys = fields["routingKeys"]
    arguments = dict(fields["arguments"]) if with_arguments else None
    queue = queue_class(fields["name"], exchange, keys[0], queue_arguments=arguments)
    if len(keys) > 1:
        # Set afterwards, or the queue would lose the exchange that tasks are sent to it by.
        queue.bindings = {binding(exchange, key) for key in keys}
    return queue
