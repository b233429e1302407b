from types import SimpleNamespace

import pytest
from kombu import Queue

from celery_operator_probe.brokers.rabbitmq.broker import RabbitMqBroker
from celery_operator_probe.brokers.rabbitmq.queue_types import stated_as_quorum


def server(version):
    return SimpleNamespace(server_properties={"version": version})


def typed(queue_type):
    return Queue("q", queue_arguments={"x-queue-type": queue_type})


@pytest.mark.parametrize(
    ("version", "queue", "answer"),
    [
        ("4.2.5", typed("quorum"), True),
        ("4.2.5", typed("classic"), False),
        ("4.2.5", Queue("q", auto_delete=True), False),
        ("4.2.5", Queue("q"), None),
        ("3.11.0-rc.1", Queue("q"), None),
        ("3.10.8", Queue("q"), False),
        ("3.10.8", Queue("q", no_declare=True), None),
    ],
)
def test_what_a_definition_tells(version, queue, answer):
    assert stated_as_quorum(server(version), queue) is answer


@pytest.mark.parametrize(
    ("version", "queue_type", "has_timeout"),
    [("4.2.5", "classic", True), ("4.3.0", "classic", False), ("4.3.0", "quorum", True)],
)
def test_which_queues_have_an_ack_timeout(version, queue_type, has_timeout):
    queue = typed(queue_type)
    broker = RabbitMqBroker.__new__(RabbitMqBroker)
    broker.channel = SimpleNamespace(connection=server(version))
    broker._tasks = SimpleNamespace(queues=[queue])
    broker._definitions, broker._quorum = {"q": queue}, {}
    assert broker.has_ack_timeout() is has_timeout
