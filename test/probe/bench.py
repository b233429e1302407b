"""Every part of the probe on Celery's own consumer and kombu's memory transport, with no loop.

Only the pool is a stand-in: its tasks begin at once, and end when the test says so.
"""

import contextlib
import json
import socket
import time
from types import SimpleNamespace

from billiard.einfo import ExceptionInfo
from celery import Celery
from celery.concurrency.base import BasePool
from celery.exceptions import TaskRevokedError, WorkerLostError
from celery.worker import state
from celery.worker.consumer import Consumer
from celery.worker.request import Request
from kombu.asynchronous.timer import Timer
from kombu.common import QoS
from kombu.transport import memory

from celery_operator_probe import contract
from celery_operator_probe.brokers.base import RequeueingBroker
from celery_operator_probe.brokers.setup import Setup
from celery_operator_probe.delivery import Core, Part, adapters
from celery_operator_probe.policies import memory as memory_policy
from celery_operator_probe.pools.base import Pool
from celery_operator_probe.recovery.chores import Chores
from celery_operator_probe.recovery.recorder import Recorder
from celery_operator_probe.report.reporter import Reporter
from celery_operator_probe.support.config import Config
from celery_operator_probe.support.problems import Problems
from celery_operator_probe.upstream.feature import Features
from celery_operator_probe.upstream.worker import KombuConnection
from celery_operator_probe.worker.features import install_parts
from celery_operator_probe.worker.supervisor import Supervisor

CONFIG = {
    "defaultConcurrency": 2,
    "prefetch": "App",
    "settings": {},
    "transportOptions": {},
    "shutdown": {"timeoutSeconds": 3600, "onTimeout": "Abandon"},
}


def nothing():
    pass


class MemoryBroker(RequeueingBroker):
    can_limit = requeue_keeps_order = True
    requeue_is_visible = False
    others = None

    def others_could_start(self, queue):
        return self.others

    def identity_of(self, fetched):
        return fetched.message.headers["id"]


class MemorySetup(Setup):
    broker_class = "bench:MemoryBroker"
    longest_hold = float("inf")

    def longest_eta_hold(self, options):
        return self.longest_hold


class KillablePool(Pool):
    kind = "prefork"
    can_kill = True


class TaskPool(BasePool):
    def __init__(self, limit):
        super().__init__(limit)
        self.started = []
        self.running = {}

    def on_apply(self, _target, _args, _kwargs, correlation_id, **callbacks):
        self.started.append(correlation_id)
        self.running[correlation_id] = callbacks
        callbacks["accept_callback"](1, time.monotonic())
        return self


class Bench:
    def __init__(
        self, folder, monkeypatch, slots=2, longest_hold=float("inf"), at_rest=0, **config
    ):
        monkeypatch.setenv(contract.RUN_DIRECTORY_VARIABLE, str(folder))
        self._directives = folder / "queues.json"
        monkeypatch.setenv(contract.DIRECTIVES_FILE_VARIABLE, str(self._directives))
        monkeypatch.setattr(adapters, "pool_class_of", lambda _worker: KillablePool)
        monkeypatch.setattr(MemorySetup, "longest_hold", longest_hold)
        self.memory = SimpleNamespace(used=at_rest)
        cgroup = SimpleNamespace(memory_limit=lambda: 100, memory_used=lambda: self.memory.used)
        monkeypatch.setattr(memory_policy, "find_cgroup", lambda: cgroup)
        self.heard = []
        self.app = app = self._make_app()
        self.pool = TaskPool(slots)
        self.consumer = self._make_consumer()

        problems = Problems()
        self.features = Features(problems)
        self.features["recovery"].broker_errors = (OSError,)
        self.features["reporting"].require(KombuConnection)
        settings = Config(json.dumps({**CONFIG, **config}))
        self._reporter = Reporter(settings, problems, self.features["reporting"])
        self.core = Core(self.consumer, MemorySetup(), settings, problems, self.features, list)
        install_parts(self.core)
        self._reporter.follow(self.core)
        self._supervisor = Supervisor(self.core)
        self._producer = app.connection_for_write()
        self.connect()

    def _make_app(self):
        app = Celery(broker="memory://", backend="cache+memory://", set_as_current=False)
        app.conf.broker_transport_options = {"polling_interval": 0}
        app.conf.task_default_queue = "a"
        app.amqp.queues.select_add("b")
        app.amqp.queues.select(["a", "b"])
        heard = self.heard

        class OwnRequest(Request):
            def on_failure(self, *args, **kwargs):
                heard.append(self.id)
                return super().on_failure(*args, **kwargs)

        for name, options in {
            "early": {},
            "late": {"acks_late": True},
            "retrying": {"retry_on_worker_lost": True, "max_retries": 1},
            "stubborn": {"acks_late": True, "reject_on_worker_lost": True},
        }.items():
            app.task(name=name, Request=OwnRequest, shared=False, **options)(nothing)
        return app

    def _make_consumer(self):
        def execute(request):
            with contextlib.suppress(TaskRevokedError):
                request.execute_using_pool(self.pool)

        worker = SimpleNamespace(
            pool=self.pool,
            state=state,
            options={},
            use_eventloop=False,
            hostname="bench",
            time_limit=None,
            soft_time_limit=None,
            install_platform_tweaks=print,
            blueprint=SimpleNamespace(human_state=lambda: "running"),
        )
        options = {"without_gossip": True, "without_mingle": True, "without_heartbeat": True}
        return Consumer(
            execute, app=self.app, pool=self.pool, timer=Timer(), controller=worker, **options
        )

    def connect(self):
        consumer = self.consumer
        consumer.connection = self.app.connection_for_read()
        consumer.update_strategies()
        consumer.task_consumer = self.app.amqp.TaskConsumer(consumer.connection)
        consumer.qos = QoS(print, 8)
        self._supervisor.on_connected()
        consumer.task_consumer.on_message = consumer.create_task_handler()
        consumer.task_consumer.consume()

    def send(self, *ids, task="early", queue="a", **options):
        for task_id in ids:
            self.app.send_task(
                task, task_id=task_id, queue=queue, connection=self._producer, **options
            )

    def receive(self, *ids, **options):
        """Sends them, and has the worker fetch all that it will."""
        self.send(*ids, **options)
        transport = self.consumer.connection.transport
        with contextlib.suppress(socket.timeout):
            while True:
                transport.drain_events(self.consumer.connection.connection, timeout=0)

    def turn(self, seconds_from_now=0):
        if seconds_from_now:
            self.core.parts.step(time.monotonic() + seconds_from_now, ())
        self._turn_once()
        self._turn_once()
        # A chore begins on one turn, in a thread, and is finished on the next.
        chores = self.core.parts.get(Chores)
        while chores._thread is not None:
            chores._thread.join()
            chores._thread = None
            self._turn_once()

    def retry_chores(self):
        for chore in self.core.parts.get(Chores)._chores.values():
            chore.due_at = 0
        self.turn()

    def _turn_once(self):
        self.core.loop.wake()
        self.core.loop.turn()

    def finish(self, task_id):
        self.pool.running.pop(task_id)["callback"]((0, None, 0.0))

    def lose_child(self, task_id):
        try:
            raise WorkerLostError
        except WorkerLostError:
            self.pool.running.pop(task_id)["error_callback"](ExceptionInfo())

    def pause(self, *queues):
        self._directives.write_text(json.dumps({"paused": queues}))

    def envelopes(self, queue="a"):
        stored = memory.Channel.queues.get(queue)
        return list(stored.queue) if stored else []

    def queued(self, queue="a"):
        return [envelope["headers"]["id"] for envelope in self.envelopes(queue)]

    def states(self):
        """Of the deliveries that are not settled: the reason of a held one, or else its state."""
        return {each.task_id: each.reason or each.state for each in self.core.deliveries.all()}

    def unacknowledged(self):
        self.consumer.perform_pending_operations()
        qos = self.consumer.task_consumer.channel.qos
        return [each.headers["id"] for tag, each in qos._delivered.items() if tag not in qos._dirty]

    def result(self, task_id):
        return self.app.AsyncResult(task_id).state

    def report(self):
        return self._reporter._build_report(everything=True)

    def usable_slots(self):
        return self.core.parts.call(Part.usable_slots)

    def die(self):
        """Leaves its journal as it stands, and what it has not acknowledged to come again."""
        self.consumer.perform_pending_operations()
        journal = self.core.parts.get(Recorder).journal
        journal.end = lambda _key: None
        self.consumer.task_consumer.channel.qos.restore_unacked()
        self._stop()

    def close(self):
        self._stop()
        memory.Channel.queues.clear()
        self.app.backend.client.cache.clear()

    def _stop(self):
        self.core.is_connected = False
        for feature in self.features.values():
            feature.turn_off()
        self.features.undo_failed()
        self.consumer.task_consumer.channel.qos._on_collect.cancel()
        state.reset_state()
        state.should_stop = None
