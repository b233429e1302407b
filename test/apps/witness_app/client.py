"""Acts for test/integration/differential/client.ts: a JSON line in, a JSON line out."""

import importlib
import json
import sys

from witness_app import BROADCAST, STEP_QUEUE, TASK_QUEUES, app

QUEUES = [*TASK_QUEUES, STEP_QUEUE]
REPLY_SECONDS = 5


def declare():
    """So that a backlog can be there before the first worker."""
    with app.producer_or_acquire() as producer:
        # On Redis a producer takes an exchange for a direct one unless it has declared it itself.
        for entity in [*QUEUES, BROADCAST.exchange]:
            entity(producer.channel).declare()


def apply(signature):
    app.signature(signature).apply_async()


def publish(body, options):
    """As a producer that is not Celery."""
    with app.producer_or_acquire() as producer:
        producer.publish(body, **options)


def control(command, arguments, workers):
    replies = app.control.broadcast(
        command, arguments, reply=True, limit=workers, timeout=REPLY_SECONDS
    )
    if len(replies) < workers:
        raise TimeoutError(f"{len(replies)} of {workers} workers answered {command}")
    return [answer for reply in replies for answer in reply.values()]


def take_all():
    """Empties the queues. Returns the id and the queue of each message."""
    taken = []
    with app.connection_for_read() as connection:
        for queue in QUEUES:
            bound = queue(connection.default_channel)
            while message := bound.get(no_ack=True):
                task_id = message.headers.get("id") or message.properties["correlation_id"]
                taken.append({"id": task_id, "queue": queue.name})
    return taken


ACTIONS = {action.__name__: action for action in (declare, apply, publish, control, take_all)}

if __name__ == "__main__":
    # A message that was sent is then one that the broker has. The workers do without: a green one
    # can miss the confirm of its heartbeat event, and then never stops.
    app.conf.broker_transport_options = {"confirm_publish": True}
    importlib.import_module("witness_app.tasks")
    for line in sys.stdin:
        action, *arguments = json.loads(line)
        try:
            answer = {"value": ACTIONS[action](*arguments)}
        except Exception as error:
            answer = {"error": repr(error)}
        print(json.dumps(answer), flush=True)
