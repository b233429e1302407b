"""The columns of the table of brokers."""

from __future__ import annotations

from typing import Any, Mapping, NamedTuple


class BrokerKind(NamedTuple):
    """The defaults are what may be assumed of a transport that the probe does not know."""

    name: str
    """As the sidecar's protocol has it."""

    # How it is recognised. The three need not agree: librabbitmq has RabbitMQ's scheme and driver
    # type, but not the channel that RabbitMqBroker works on.
    tls_schemes: tuple[str, ...] = ()
    """Of the URLs that take the CeleryBroker's TLS files."""
    driver_type: str | None = None
    """Of kombu's transport, which is known without connecting."""
    channel_attribute: str | None = None
    """Of the consumer's channel, where its Broker class can work on it."""

    # Its code, by name, so that only a worker on this broker imports it.
    broker_class: str = ".base:Broker"
    setup_class: str = ".setup:Setup"
    custody_class: str = ".volume:VolumeCustody"

    # Its abilities.
    can_give_back: bool = False
    """A requeue returns just that message, once. kombu's own does not on every transport."""
    keeps_unacknowledged: bool = True
    """A message stays in the broker until it is acknowledged."""
    can_limit: bool = False
    """It can take just as many messages as there is room for."""
    is_thread_safe: bool = False
    """It can give messages back from outside the event loop."""
    acks_in_bulk: bool = False
    """Several acks at once cost about as much as one."""
    follows_definitions: bool = False
    """A CeleryQueue's definition replaces the app's."""
    has_queue_arguments: bool = False
    late_ack_problem: str = "BeyondVisibilityTimeout"
    """Reported when a message is held for longer than the broker allows."""
    layout_options: Mapping[str, Any] = {}
    """The transport options that say where messages are kept, with kombu's defaults."""
    renewed_seconds: float | None = None
    """The longest that renewal can hold a message, where there is a limit."""
