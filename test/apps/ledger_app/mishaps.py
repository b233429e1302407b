"""Tasks that end badly, and the ways in which an app hears of that."""

import ctypes
import os
import signal
import time

from celery import chord, group, shared_task, signals

from ledger_app.ledger import is_first_time, is_released, note, recorded
from ledger_app.tasks import echo, hold


@shared_task(name="crash", bind=True)
def crash(self, what="worker", gate="mended", after=0.5):
    """Kills its own process, or all of the worker's as cgroup v2 does, until the gate opens."""
    with recorded(self):
        if not is_released(gate):
            time.sleep(after)
            os.kill(0 if what == "worker" else os.getpid(), signal.SIGKILL)


@shared_task(name="crash_then_gather", bind=True, acks_late=True, reject_on_worker_lost=True)
def crash_then_gather(self):
    """Loses its process once, and then waits for tasks of its own queue."""
    with recorded(self):
        if is_first_time(self.request.id):
            os.kill(os.getpid(), signal.SIGKILL)
        queue = self.request.delivery_info["routing_key"]
        group(echo.s().set(queue=queue) for _ in range(3))().get(disable_sync_subtasks=False)


@shared_task(name="hog", bind=True)
def hog(self, gate="mended"):
    with recorded(self):
        taken = []
        while not is_released(gate) and len(taken) < 128:
            taken.append(b"x" * 8 * 2**20)


@shared_task(name="hold_interpreter", bind=True)
def hold_interpreter(self, seconds):
    with recorded(self):
        ctypes.PyDLL(None).sleep(seconds)


@shared_task(name="errback")
def errback(request, error, _traceback):
    note("errback", request.id, error=type(error).__name__, args=request.args)


@shared_task(name="start_chord")
def start_chord(held_id, body_id):
    header = [hold.s().set(task_id=held_id), echo.s()]
    chord(header)(echo.s().set(task_id=body_id))


@signals.task_failure.connect
def on_failure(task_id, exception, **_):
    note("task_failure", task_id, error=type(exception).__name__)


@signals.worker_init.connect
def drop_task(sender, **_):
    sender.app.tasks.pop(os.environ.get("LEDGER_LACKS"), None)


def of_a_release(self):
    with recorded(self):
        pass


for number in range(1, int(os.environ.get("LEDGER_RELEASE", "0")) + 1):
    shared_task(name=f"release_{number}", bind=True)(of_a_release)
