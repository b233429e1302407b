"""A Celery app that writes down all that Celery shows it. It knows nothing of the operator.

CELERY_BROKER_URL   the broker; Celery reads it itself
LEDGER_URL          a Redis, apart from the broker, for the journal and the results
LEDGER_ACKS_LATE    1 to acknowledge tasks after they ran
WITNESS_QUEUE_TYPE  on RabbitMQ, classic or quorum
"""

import os

from celery import Celery
from kombu import Exchange, Queue
from kombu.common import Broadcast

QUEUE_TYPE = os.environ.get("WITNESS_QUEUE_TYPE")


def _queue(name, exchange, routing_key, max_priority=None):
    arguments = {"x-queue-type": QUEUE_TYPE} if QUEUE_TYPE else {}
    if max_priority and QUEUE_TYPE == "classic":
        arguments["x-max-priority"] = max_priority
    return Queue(name, Exchange(exchange), routing_key, queue_arguments=arguments)


TASK_QUEUES = [
    _queue("celery", "celery", "celery"),
    # Its exchange and key differ from its name, so that a copy sent by name can be told apart.
    _queue("jobs", "work", "work.job"),
    _queue("ranked", "ranked", "ranked", max_priority=9),
    _queue("audit", "orders", "order.paid"),
    _queue("search", "orders", "order.paid"),
]
# On Redis a broadcast reaches only those with its key, and Celery never sends without one.
BROADCAST = Broadcast("everyone", routing_key="all")
STEP_QUEUE = _queue("readings", "readings", "readings")

app = Celery(
    "witness_app",
    backend=os.environ["LEDGER_URL"],
    include=["witness_app.tasks", "witness_app.signals", "witness_app.steps"],
)
app.conf.update(
    accept_content=["json", "pickle"],
    broker_connection_retry_on_startup=True,
    # Celery declares 28 of these, which takes seconds if they are quorum queues.
    broker_native_delayed_delivery_queue_type="classic",
    result_extended=True,
    task_acks_late=os.environ.get("LEDGER_ACKS_LATE") == "1",
    task_queues=[*TASK_QUEUES, BROADCAST],
    # By default Celery waits 10 s for the result of a child that has died.
    worker_lost_wait=0.1,
)
