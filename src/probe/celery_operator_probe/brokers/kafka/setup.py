"""Kafka's TLS settings and group, and how its topics are created."""

from __future__ import annotations

import time
from typing import Any, ClassVar

from confluent_kafka import KafkaException
from confluent_kafka.admin import NewTopic
from kombu.transport.confluentkafka import Channel

from ...upstream.brokers import KafkaChannel, KafkaSideChannel
from ...upstream.feature import Feature
from ...upstream.versions import write_setting
from ..setup import Setup
from .side_channel import SideChannel

_TLS_FILES = {"ca_certs": "ca", "certfile": "certificate", "keyfile": "key"}
_CREATE_SECONDS = 10


class KafkaSetup(Setup):
    name = "kafka"
    broker_class = ".kafka.broker:KafkaBroker"
    layout_options: ClassVar = {"group.id": ""}

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (KafkaException,)

    def use_tls(self, conf: Any, scheme: str, options: dict[str, Any], checks_name: bool) -> None:
        transport = conf.broker_transport_options or {}
        common = {
            **(transport.get("kafka_common_config") or {}),
            **{
                f"ssl.{name}.location": options[o] for o, name in _TLS_FILES.items() if o in options
            },
            "enable.ssl.certificate.verification": True,
            "ssl.endpoint.identification.algorithm": "https" if checks_name else "none",
        }
        write_setting(
            conf, "broker_transport_options", {**transport, "kafka_common_config": common}
        )

    def layout(self, options: dict[str, Any]) -> dict[str, Any]:
        names = ("kafka_common_config", "kafka_consumer_config")
        return {key: value for name in names for key, value in (options.get(name) or {}).items()}

    def longest_eta_hold(self, options: dict[str, Any]) -> float:
        # A held record keeps the group's offset back, and the next worker reads on from there.
        return 1800

    def prepare(self, app: Any, feature: Feature) -> None:
        feature.require(KafkaSideChannel)
        feature.patch(KafkaChannel.new_queue, Channel, _create_topic)

    def adapt_side_channel(self, channel: Any, feature: Feature) -> None:
        SideChannel(channel, feature)


def _create_topic(_original: Any, channel: Any, queue: str, **_: Any) -> None:
    """kombu does not wait, and a consumer that comes first looks again only after five minutes."""
    name, options = channel.sanitize_queue_name(queue), channel.options
    if name in channel.client.list_topics(timeout=_CREATE_SECONDS).topics:
        return
    topic = NewTopic(
        name,
        num_partitions=options.get("num_partitions", 1),
        replication_factor=options.get("replication_factor", 1),
        config=options.get("topic_config", {}),
    )
    created = channel.client.create_topics([topic], request_timeout=_CREATE_SECONDS)[name]
    # Someone else may have been quicker. A consumer says so if the topic is really missing.
    # result() would wait on a lock that a green pool's hub never hears librdkafka's thread free.
    while not created.done():
        time.sleep(0.02)
