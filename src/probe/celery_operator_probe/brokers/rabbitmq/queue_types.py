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


def count_in(connection: Any, name: str) -> int | None:
    """None if there is no such queue."""
    try:
        with connection.channel() as channel:
            return int(channel.queue_declare(name, passive=True).message_count)
    except ChannelError:
        return None


def exists(connection: Any, name: str) -> bool:
    return count_in(connection, name) is not None


def declare_replicated(channel: Any, name: str, arguments: dict[str, Any]) -> int:
    """A queue of ours, which outlasts the loss of a node. Returns how many messages it has."""
    # Readers put its messages back, which RabbitMQ 4 would allow only 20 times.
    stated = {**arguments, "x-queue-type": "quorum", "x-delivery-limit": 2**31 - 1}
    reply = channel.queue_declare(name, durable=True, auto_delete=False, arguments=stated)
    return int(reply.message_count)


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
