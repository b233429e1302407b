"""The brokers that the probe knows. To add one, add its folder and a row."""

from __future__ import annotations

from typing import Any

from kombu.utils.imports import symbol_by_name

from .base import Broker, Worker
from .custody import Custody
from .kind import BrokerKind
from .setup import Setup

BROKERS = (
    BrokerKind(
        name="redis",
        tls_schemes=("redis", "rediss", "sentinel"),
        driver_type="redis",
        channel_attribute="_brpop_start",
        broker_class=".redis.broker:RedisBroker",
        setup_class=".redis.setup:RedisSetup",
        custody_class=".redis.custody:RedisCustody",
        can_give_back=True,
        can_limit=True,
        is_thread_safe=True,
        follows_definitions=True,
        layout_options={
            "global_keyprefix": "",
            "sep": "\x06\x16",
            "priority_steps": [0, 3, 6, 9],
            "unacked_key": "unacked",
            "unacked_index_key": "unacked_index",
        },
    ),
    BrokerKind(
        name="rabbitmq",
        tls_schemes=("amqp", "amqps", "pyamqp", "librabbitmq"),
        driver_type="amqp",
        channel_attribute="send_method",
        broker_class=".rabbitmq.broker:RabbitMqBroker",
        setup_class=".rabbitmq.setup:RabbitMqSetup",
        custody_class=".rabbitmq.custody:RabbitMqCustody",
        can_give_back=True,
        can_limit=True,
        follows_definitions=True,
        acks_in_bulk=True,
        has_queue_arguments=True,
        late_ack_problem="BeyondAckTimeout",
    ),
    BrokerKind(
        name="sqs",
        driver_type="sqs",
        channel_attribute="asynsqs",
        broker_class=".sqs.broker:SqsBroker",
        can_give_back=True,
        can_limit=True,
        is_thread_safe=True,
        renewed_seconds=12 * 3600,
        layout_options={"queue_name_prefix": ""},
    ),
    BrokerKind(
        name="pgmq",
        tls_schemes=("pgmq",),
        driver_type="pgmq",
        channel_attribute="_pgmq_message_to_python",
        broker_class=".pgmq.broker:PgmqBroker",
        setup_class=".pgmq.setup:PgmqSetup",
        custody_class=".pgmq.custody:PgmqCustody",
        can_give_back=True,
        can_limit=True,
        is_thread_safe=True,
        layout_options={"queue_name_prefix": ""},
    ),
    BrokerKind(
        name="kafka",
        tls_schemes=("confluentkafka", "kafka"),
        driver_type="kafka",
        channel_attribute="_kafka_consumers",
        broker_class=".kafka.broker:KafkaBroker",
        setup_class=".kafka.setup:KafkaSetup",
        custody_class=".kafka.custody:KafkaCustody",
        can_give_back=True,
        can_limit=True,
        layout_options={"group.id": ""},
    ),
    BrokerKind(
        name="pubsub",
        driver_type="gcpubsub",
        channel_attribute="_extend_unacked_deadline",
        broker_class=".pubsub.broker:PubSubBroker",
        setup_class=".pubsub.setup:PubSubSetup",
        can_give_back=True,
        can_limit=True,
        is_thread_safe=True,
        layout_options={"queue_name_prefix": "kombu-"},
    ),
    BrokerKind(
        name="zookeeper",
        driver_type="zookeeper",
        channel_attribute="_vhost",
        broker_class=".zookeeper.broker:ZooKeeperBroker",
        setup_class=".zookeeper.setup:ZooKeeperSetup",
        custody_class=".zookeeper.custody:ZooKeeperCustody",
        can_give_back=True,
        can_limit=True,
        is_thread_safe=True,
        keeps_unacknowledged=False,
    ),
)
OTHER = BrokerKind(name="other")
# librabbitmq, and those where a fetch removes a message and a requeue stores it again.
_OTHERS_THAT_GIVE_BACK = ("amqp", "filesystem", "mongodb", "sql")


def broker_of(consumer: Any, worker: Worker) -> Broker:
    channel = consumer.task_consumer.channel
    found = (k for k in BROKERS if k.channel_attribute and hasattr(channel, k.channel_attribute))
    gives_back = consumer.connection.transport.driver_type in _OTHERS_THAT_GIVE_BACK
    kind = next(found, OTHER._replace(can_give_back=gives_back))
    broker_class: type[Broker] = symbol_by_name(kind.broker_class, package=__spec__.parent)
    return broker_class(consumer, kind, worker)


def custody_class_of(kind: BrokerKind) -> type[Custody]:
    found: type[Custody] = symbol_by_name(kind.custody_class, package=__spec__.parent)
    return found


def setup_of(transport: Any) -> Setup:
    driver_type = transport.driver_type
    return _load_setup(next((k for k in BROKERS if k.driver_type == driver_type), OTHER))


def setup_for_tls(scheme: str) -> Setup | None:
    return next((_load_setup(k) for k in BROKERS if scheme in k.tls_schemes), None)


def _load_setup(kind: BrokerKind) -> Setup:
    setup_class: type[Setup] = symbol_by_name(kind.setup_class, package=__spec__.parent)
    return setup_class(kind)
