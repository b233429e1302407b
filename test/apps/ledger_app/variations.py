"""The ledger app as other people's apps behave, chosen by a comma-separated LEDGER_VARIATIONS."""

import importlib
import os
import sys
import time

from celery import bootsteps, signals
from celery.worker.control import control_command
from celery.worker.request import Request
from kombu import Consumer, Exchange, Queue
from kombu.common import Broadcast

from ledger_app import app

variations = os.environ["LEDGER_VARIATIONS"].split(",")

if "finalized" in variations:
    importlib.import_module("ledger_app.tasks")
    app.finalize()

if "broadcast" in variations:
    app.conf.task_queues = [Queue("celery"), Broadcast("everyone")]
    app.conf.worker_direct = True

if "fan_out" in variations:
    events = Exchange("events")
    app.conf.task_queues = [Queue(name, events, "order.paid") for name in ("audit", "search")]

if "once" in variations:
    from celery_once import QueueOnce

    from ledger_app.tasks import hold

    app.conf.ONCE = {
        "backend": "celery_once.backends.Redis",
        "settings": {"url": os.environ["LEDGER_URL"], "default_timeout": 3600},
    }

    @app.task(name="hold_once", base=QueueOnce)
    def hold_once():
        hold.run.__func__(hold_once)

    @app.task(name="start_once")
    def start_once(task_id):
        hold_once.apply_async(task_id=task_id)


if "step" in variations:

    class Events(bootsteps.ConsumerStep):
        def get_consumers(self, channel):
            queues = [Queue("events", Exchange("events"), "events"), Queue("own", auto_delete=True)]
            return [Consumer(channel, queues, on_message=self.handle)]

        def handle(self, message):
            print(f"app: event {message.headers['id']}", file=sys.__stdout__)
            message.ack()

    app.steps["consumer"].add(Events)


if "hangs_at_accept" in variations:

    class Hanging(Request):
        def on_accepted(self, *args):
            time.sleep(3600)

    app.Task.Request = Hanging

if "drops_at_echo" in variations:
    doomed = []

    def drop(consumer):
        if doomed:
            # RabbitMQ may lose an ack that is still on its way, and the reply shows that it is not.
            consumer.task_consumer.channel.queue_declare("celery", passive=True)
            raise doomed.pop()

    @signals.task_received.connect
    def on_received(request, **_):
        if request.name == "echo":
            doomed.append(ConnectionResetError())

    @signals.worker_ready.connect
    def drop_on_ticks(sender, **_):
        sender.hub.on_tick.add(lambda: drop(sender))


@control_command()
def break_probe(state, name):
    module, owner, method = name.rsplit(".", 2)
    probe_class = getattr(importlib.import_module(f"celery_operator_probe.{module}"), owner)
    assert hasattr(probe_class, method)
    setattr(probe_class, method, lambda *_args, **_kwargs: 1 / 0)
    print(f"app: broke {name}", file=sys.__stdout__)


for variation in variations:
    if variation.startswith("break:"):
        break_probe(None, variation[len("break:") :])


@signals.worker_shutting_down.connect
def on_shutting_down(how, **_):
    print(f"app: shutting down, {how}", file=sys.__stdout__)


@signals.worker_shutdown.connect
def on_shutdown(**_):
    print("app: shut down", file=sys.__stdout__)


@control_command()
def block_loop(state):
    time.sleep(3600)


@control_command()
def stop_polling(state):
    """As some versions of kombu do to themselves when a Redis connection drops."""
    on_tick = state.consumer.hub.on_tick
    on_tick -= {callback for callback in on_tick if callback.__module__.startswith("kombu")}


if __name__ == "__main__":
    app.worker_main(["worker", "--without-mingle", "--queues=ignored"])
