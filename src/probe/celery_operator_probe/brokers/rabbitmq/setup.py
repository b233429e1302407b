"""RabbitMQ's TLS options, its ack timeout, and the queues that it refuses."""

from __future__ import annotations

import contextlib
from typing import Any

import celery
from amqp.exceptions import ChannelError
from kombu import Queue
from kombu.transport import pyamqp

from ...contract import ProblemCode
from ...upstream.brokers import AmqpTransport
from ...upstream.feature import Feature
from ...upstream.versions import write_setting
from ..setup import Setup
from .queue_types import (
    arguments_of,
    count_in,
    declare_replicated,
    exists,
    is_quorum,
    stated_as_quorum,
    version_of,
)

_DEFAULT_ACK_SECONDS = 1800


class RabbitMqSetup(Setup):
    name = "rabbitmq"
    records_class = ".rabbitmq.records:RabbitMqRecords"
    link_class = ".rabbitmq.links:PublishingLink"
    follows_definitions = has_queue_arguments = True
    late_ack_problem = "BeyondAckTimeout"

    def broker_class_for(self, transport: Any) -> str:
        is_pyamqp = isinstance(transport, pyamqp.Transport)
        return ".rabbitmq.broker:" + ("RabbitMqBroker" if is_pyamqp else "LibrabbitmqBroker")

    def use_tls(self, conf: Any, scheme: str, options: dict[str, Any], checks_name: bool) -> None:
        named = _EachHostsOwnName(options, server_hostname=None)
        write_setting(conf, "broker_use_ssl", named if checks_name else options)

    def ack_seconds(self, app: Any, options: dict[str, Any]) -> float:
        queues = app.amqp.queues.consume_from.values()
        own = [(queue.queue_arguments or {}).get("x-consumer-timeout") for queue in queues]
        # The broker's own setting cannot be seen over AMQP, so the CeleryBroker may state it.
        default = float(options.get("consumer_timeout") or _DEFAULT_ACK_SECONDS * 1000) / 1000
        timeouts: list[float] = [ms / 1000 if ms else default for ms in own]
        return min(timeouts, default=default)

    def find_problems(self, worker: Any) -> list[ProblemCode]:
        return ["TransientControlQueues"] if _has_transient_queues(worker) else []

    def definitions_differ(self, own: Any, declared: Any) -> bool:
        return not own.no_declare and _arguments(own) != _arguments(declared)

    def declared_queue_class(self) -> type[Queue]:
        return _DeclaredQueue

    def declare_quarantine(self, channel: Any, name: str) -> int:
        count = count_in(channel.connection, name)
        return declare_replicated(channel, name, {}) if count is None else count

    def prepare(self, app: Any, feature: Feature) -> None:
        """A quorum queue, and any from RabbitMQ 4.3 on, refuses a prefetch limit for the channel.

        Celery sets one before 5.5, and later for a queue that is quorum by the broker's default.
        """

        def avoids_global_limit(matches_spec: Any, own: Any, connection: Any) -> bool:
            queues = app.amqp.queues.consume_from.values()
            if matches_spec(own, connection) or version_of(connection) >= (4, 3):
                return True
            return any(_will_be_quorum(connection, queue) for queue in queues)

        feature.require(AmqpTransport)
        feature.patch(
            AmqpTransport.qos_semantics_matches_spec, pyamqp.Transport, avoids_global_limit
        )


class _DeclaredQueue(Queue):
    """Type Classic states no type, as an app's queue does. The vhost's default must not win."""

    queue_arguments: dict[str, Any] | None

    def queue_declare(
        self, nowait: bool = False, passive: bool = False, channel: Any = None
    ) -> Any:
        bound: Any = channel or self.channel
        connection = bound.connection
        if passive or stated_as_quorum(connection, self) is not None:
            return super().queue_declare(nowait, passive, channel)
        is_there = exists(connection, self.name)
        # Before 4.0, RabbitMQ would then refuse a producer that states no type.
        if not is_there and version_of(connection) >= (4, 0):
            self.queue_arguments = {**(self.queue_arguments or {}), "x-queue-type": "classic"}
        return super().queue_declare(nowait, is_there, channel)


def _will_be_quorum(connection: Any, queue: Any) -> bool:
    stated = stated_as_quorum(connection, queue)
    if stated is None and not queue.no_declare:
        with contextlib.suppress(ChannelError), connection.channel() as channel:
            queue.bind(channel).queue_declare()
    return bool(is_quorum(connection, queue))


class _EachHostsOwnName(dict):  # type: ignore[type-arg]
    """kombu fills in server_hostname only while it reads None, so just for the first of a list."""

    def __getitem__(self, key: str) -> Any:
        return None if key == "server_hostname" else super().__getitem__(key)


def _arguments(queue: Any) -> dict[str, Any]:
    arguments = arguments_of(queue)
    if arguments.get("x-queue-type") == "classic":
        del arguments["x-queue-type"]
    return arguments


def _has_transient_queues(worker: Any) -> bool:
    """Whether the worker declares queues that are neither durable nor exclusive."""
    conf, options = worker.app.conf, worker.options

    def is_transient(kind: str) -> bool:
        lasting = conf.get(f"{kind}_queue_exclusive") or conf.get(f"{kind}_queue_durable")
        return tuple(celery.VERSION[:2]) < (5, 6) or not lasting

    uses_control = conf.worker_enable_remote_control or not options.get("without_mingle")
    uses_events = not options.get("without_gossip")
    return (uses_control and is_transient("control")) or (uses_events and is_transient("event"))
