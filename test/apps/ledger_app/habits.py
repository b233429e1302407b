"""Apps that the probe must leave no worse off than plain Celery does. LEDGER_HABIT picks one."""

import os
import signal
import time

from celery import signals
from celery.exceptions import WorkerShutdown

from ledger_app import app
from ledger_app.ledger import is_released, note, recorded

habit = os.environ["LEDGER_HABIT"]
told_to_stop = []


def wait_for_gate(what):
    note(what, "began")
    while not is_released("default"):
        time.sleep(0.1)
    note(what, "ended")


@signals.worker_shutting_down.connect
def on_shutting_down(**_):
    told_to_stop.append(True)
    if habit == "slow-goodbye":
        wait_for_gate("goodbye")


@signals.worker_shutdown.connect
def on_shutdown(**_):
    note("shutdown", "ended")


@signals.worker_ready.connect
def on_ready(**_):
    if habit == "slow-hello":
        wait_for_gate("hello")
    if habit.startswith("sigterm"):
        celerys = signal.getsignal(signal.SIGTERM)

        def save(*args):
            if habit == "sigterm-last":
                celerys(*args)
            wait_for_gate("save")
            if habit == "sigterm-first":
                celerys(*args)

        signal.signal(signal.SIGTERM, save)


@signals.worker_process_init.connect
def on_child_started(**_):
    if habit == "slow-children" and is_released("slow") and not is_released("default"):
        time.sleep(60)


@signals.worker_process_shutdown.connect
def on_child_leaving(**_):
    if habit == "slow-children":
        # Long enough for the pool to send it the next task.
        time.sleep(1)


@app.task(name="crunch", bind=True)
def crunch(self):
    """Never yields."""
    with recorded(self):
        while not told_to_stop:
            sum(range(10_000))


@app.task(name="interrupted", bind=True)
def interrupted(self, by):
    with recorded(self):
        if by == "timeout":
            import gevent

            with gevent.Timeout(0.1):
                gevent.sleep(5)
        raise WorkerShutdown if by == "shutdown" else BaseException


if habit == "batches":
    from celery_batches import Batches

    @app.task(name="press", base=Batches, flush_every=4, flush_interval=3600, acks_late=True)
    def press(requests):
        wait_for_gate(f"batch of {len(requests)}")
