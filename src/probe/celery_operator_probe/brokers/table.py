"""The brokers that the probe knows. To add one, add its folder and a row."""

from __future__ import annotations

from typing import Any

from kombu.utils.imports import symbol_by_name

from .setup import Setup

# By the driver_type of kombu's transport: its Setup, and the URL schemes that take TLS files.
BROKERS = {
    "redis": (".redis.setup:RedisSetup", ("redis", "rediss", "sentinel")),
    "amqp": (".rabbitmq.setup:RabbitMqSetup", ("amqp", "amqps", "pyamqp", "librabbitmq")),
    "sqs": (".sqs.setup:SqsSetup", ()),
    "pgmq": (".pgmq.setup:PgmqSetup", ("pgmq",)),
    "kafka": (".kafka.setup:KafkaSetup", ("confluentkafka", "kafka")),
    "gcpubsub": (".pubsub.setup:PubSubSetup", ()),
    "zookeeper": (".zookeeper.setup:ZooKeeperSetup", ()),
}


def load_class(name: str) -> Any:
    return symbol_by_name(name, package=__spec__.parent)


def setup_of(transport: Any) -> Setup:
    row = BROKERS.get(transport.driver_type)
    return load_class(row[0])() if row else Setup()


def setup_for_tls(scheme: str) -> Setup | None:
    names = (name for name, schemes in BROKERS.values() if scheme in schemes)
    return next((load_class(name)() for name in names), None)
