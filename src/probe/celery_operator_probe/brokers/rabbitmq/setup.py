"""RabbitMQ's TLS options, its ack timeout, and the queues that it refuses."""

from __future__ import annotations

import contextlib
from typing import Any

import celery
from amqp.exceptions import ChannelError
from kombu import Queue

from ...support.versions import write_setting
from ..setup import Setup
from .queue_types import arguments_of, exists, is_quorum, stated_as_quorum, version_of

_DEFAULT_ACK_SECONDS = 1800


class RabbitMqSetup(Setup):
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

    def find_problems(self, worker: Any) -> list[str]:
        return ["TransientControlQueues"] if _has_transient_queues(worker) else []

    def definitions_differ(self, own: Any, declared: Any) -> bool:
        return not own.no_declare and _arguments(own) != _arguments(declared)

    def declared_queue_class(self) -> Any:
        return _DeclaredQueue

    def prepare(self, app: Any, transport: Any) -> None:
        """A quorum queue, and any from RabbitMQ 4.3 on, refuses a prefetch limit for the channel.

        Celery sets one before 5.5, and later for a queue that is quorum by the broker's default.
        """
        matches_spec = type(transport).qos_semantics_matches_spec

        def avoids_global_limit(own: Any, connection: Any) -> bool:
            queues = app.amqp.queues.consume_from.values()
            if matches_spec(own, connection) or version_of(connection) >= (4, 3):
                return True
            return any(_will_be_quorum(connection, queue) for queue in queues)

        type(transport).qos_semantics_matches_spec = avoids_global_limit


class _DeclaredQueue(Queue):  # type: ignore[misc]
    """One of type Classic states no type, as an app's does not. A default must not decide it."""

    queue_arguments: dict[str, Any] | None

    def queue_declare(
        self, nowait: bool = False, passive: bool = False, channel: Any = None
    ) -> Any:
        connection = (channel or self.channel).connection
        if passive or stated_as_quorum(connection, self) is not None:
            return super().queue_declare(nowait, passive, channel)
        is_there = exists(connection, self.name)
        # Before that, a producer that states no type would be refused even by default.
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
    """Whether it declares queues that are neither durable nor exclusive."""
    conf, options = worker.app.conf, worker.options

    def is_transient(kind: str) -> bool:
        lasting = conf.get(f"{kind}_queue_exclusive") or conf.get(f"{kind}_queue_durable")
        return tuple(celery.VERSION[:2]) < (5, 6) or not lasting

    uses_control = conf.worker_enable_remote_control or not options.get("without_mingle")
    uses_events = not options.get("without_gossip")
    return (uses_control and is_transient("control")) or (uses_events and is_transient("event"))
