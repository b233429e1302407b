"""RabbitMQ's TLS options, its ack timeout, and the queues that it refuses."""

from __future__ import annotations

from typing import Any

import celery
from kombu.transport.base import to_rabbitmq_queue_arguments

from ...support.versions import write_setting
from ..setup import Setup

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

    def prepare_for_queues(self, transport: Any, declared: list[Any]) -> None:
        # A quorum queue refuses a prefetch limit for the whole channel, as Celery sets before 5.5.
        if any(_arguments(queue).get("x-queue-type") == "quorum" for queue in declared):
            type(transport).qos_semantics_matches_spec = lambda *_: True


class _EachHostsOwnName(dict):  # type: ignore[type-arg]
    """kombu fills in server_hostname only while it reads None, so just for the first of a list."""

    def __getitem__(self, key: str) -> Any:
        return None if key == "server_hostname" else super().__getitem__(key)


def _arguments(queue: Any) -> dict[str, Any]:
    """As kombu would send them."""
    names = ("expires", "message_ttl", "max_length", "max_length_bytes", "max_priority")
    options = {name: getattr(queue, name) for name in names}
    arguments = dict(to_rabbitmq_queue_arguments(queue.queue_arguments or {}, **options))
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
