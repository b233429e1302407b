"""Whether a queue is a quorum queue, which a default of its virtual host can make it."""

from __future__ import annotations

import re
from typing import Any

from amqp.exceptions import ChannelError
from kombu.transport.base import to_rabbitmq_queue_arguments  # type: ignore[attr-defined]

_FIRST_WITH_DEFAULT_TYPE = (3, 11)


def version_of(connection: Any) -> tuple[int, ...]:
    """RabbitMQ's major and minor version."""
    return tuple(map(int, re.findall(r"\d+", str(connection.server_properties.get("version")))[:2]))


def arguments_of(queue: Any) -> dict[str, Any]:
    """The queue's arguments, as kombu would send them."""
    names = ("expires", "message_ttl", "max_length", "max_length_bytes", "max_priority")
    options = {name: getattr(queue, name) for name in names}
    return dict(to_rabbitmq_queue_arguments(queue.queue_arguments or {}, **options))


def exists(connection: Any, name: str) -> bool:
    try:
        with connection.channel() as channel:
            channel.queue_declare(name, passive=True)
    except ChannelError:
        return False
    return True


def stated_as_quorum(connection: Any, queue: Any) -> bool | None:
    """What the queue's definition says. None if only the broker can tell."""
    stated = (queue.queue_arguments or {}).get("x-queue-type")
    if stated or queue.exclusive or queue.auto_delete or not queue.durable:
        return bool(stated == "quorum")
    if version_of(connection) < _FIRST_WITH_DEFAULT_TYPE and not queue.no_declare:
        return False
    return None


def is_quorum(connection: Any, queue: Any) -> bool | None:
    """None if it does not exist, or the broker will not say."""
    stated = stated_as_quorum(connection, queue)
    if stated is not None or not exists(connection, queue.name):
        return stated
    try:
        with connection.channel() as channel:
            # AMQP has no question for it, but a refusal names the type.
            arguments = {**arguments_of(queue), "x-queue-type": "classic"}
            channel.queue_declare(queue.name, durable=True, auto_delete=False, arguments=arguments)
    except ChannelError as error:
        found = re.search(r"'x-queue-type'.* but current is (.*)", str(error))
        return "quorum" in found[1] if found else None
    return False
