"""The table of brokers, against kombu's own transports. Nothing here connects."""

import math
from pathlib import Path

import pytest
from celery import Celery
from kombu import Connection, Queue

from celery_operator_probe.brokers import table


def setup_at(url):
    return table.setup_of(Connection(url).transport)


def test_each_folder_has_one_row():
    folders = Path(table.__file__).parent.glob("*/__init__.py")
    assert sorted(table.load_class(name).name for name, _ in table.BROKERS.values()) == sorted(
        f.parent.name for f in folders
    )


@pytest.mark.parametrize(
    ("scheme", "name", "takes_tls"),
    [
        ("redis", "redis", True),
        ("rediss", "redis", True),
        ("sentinel", "redis", True),
        ("amqp", "rabbitmq", True),
        ("amqps", "rabbitmq", True),
        ("pyamqp", "rabbitmq", True),
        ("sqs", "sqs", False),
        ("pgmq", "pgmq", True),
        ("kafka", "kafka", True),
        ("confluentkafka", "kafka", True),
        ("gcpubsub", "pubsub", False),
        ("zookeeper", "zookeeper", False),
        ("memory", "other", False),
    ],
)
def test_a_broker_is_known_before_it_connects(scheme, name, takes_tls):
    assert setup_at(f"{scheme}://").name == name
    for_tls = table.setup_for_tls(scheme)
    assert (for_tls and for_tls.name) == (name if takes_tls else None)


def test_librabbitmq_is_set_up_as_rabbitmq():
    assert table.setup_for_tls("librabbitmq").name == "rabbitmq"


@pytest.mark.parametrize(
    ("scheme", "name", "can_requeue", "is_thread_safe"),
    [
        ("redis", "RedisBroker", True, True),
        ("sentinel", "RedisBroker", True, True),
        ("amqp", "RabbitMqBroker", True, False),
        ("sqs", "SqsBroker", True, True),
        ("pgmq", "PgmqBroker", True, True),
        ("kafka", "KafkaBroker", True, False),
        ("gcpubsub", "PubSubBroker", True, True),
        ("zookeeper", "ZooKeeperBroker", True, True),
        ("filesystem", "RequeueingBroker", True, False),
        ("memory", "VirtualBroker", False, False),
    ],
)
def test_a_transport_has_every_name_that_its_class_needs(scheme, name, can_requeue, is_thread_safe):
    transport = Connection(f"{scheme}://").transport
    found = table.load_class(table.setup_of(transport).broker_class_for(transport))
    assert (found.__name__, found.can_requeue, found.is_thread_safe) == (
        name,
        can_requeue,
        is_thread_safe,
    )
    for view in found.needs:
        view.check()


@pytest.mark.parametrize(
    ("scheme", "options", "seconds"),
    [
        ("redis", {"visibility_timeout": "60"}, math.inf),
        ("sqs", {"visibility_timeout": 60}, 12 * 3600),
        ("memory", {"visibility_timeout": 60}, math.inf),
    ],
)
def test_longest_hold(scheme, options, seconds):
    assert setup_at(f"{scheme}://").ack_seconds(None, options) == seconds


@pytest.mark.parametrize(
    ("timeouts_ms", "seconds"),
    [([None], 1800), ([7_200_000], 7200), ([7_200_000, None], 1800), ([None, 60_000], 60)],
)
def test_rabbitmqs_ack_timeout_is_the_shortest_of_its_queues(timeouts_ms, seconds):
    app = Celery(set_as_current=False)
    app.conf.task_queues = [
        Queue(f"queue{index}", queue_arguments=ms and {"x-consumer-timeout": ms})
        for index, ms in enumerate(timeouts_ms)
    ]
    assert setup_at("amqp://").ack_seconds(app, {}) == seconds


def test_rabbitmqs_own_ack_timeout_can_be_stated():
    app = Celery(set_as_current=False)
    assert setup_at("amqp://").ack_seconds(app, {"consumer_timeout": 7_200_000}) == 7200


@pytest.mark.parametrize(
    ("scheme", "virtual_host", "database"),
    [("redis", "/", "0"), ("redis", "/02", "2"), ("redis", "x", "x"), ("amqp", "/02", "/02")],
)
def test_database(scheme, virtual_host, database):
    assert setup_at(f"{scheme}://").database(virtual_host) == database


@pytest.mark.parametrize(
    ("scheme", "own", "differ"),
    [
        ("amqp", {"max_priority": 5}, False),
        ("amqp", {"queue_arguments": {"x-max-priority": 5, "x-queue-type": "classic"}}, False),
        ("amqp", {"max_priority": 9}, True),
        ("amqp", {"max_priority": 9, "no_declare": True}, False),
        ("redis", {"max_priority": 9}, False),
    ],
)
def test_definitions_differ(scheme, own, differ):
    declared = Queue("a", queue_arguments={"x-max-priority": 5})
    assert setup_at(f"{scheme}://").definitions_differ(Queue("a", **own), declared) is differ
