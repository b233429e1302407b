"""Tasks that take CPU or memory."""

import gc
import subprocess
import sys
import time

from celery import shared_task

from ledger_app.ledger import is_released, record, recorded

_kept = []


def _fill(mebibytes):
    return b"x" * (mebibytes * 2**20)


@shared_task(name="compute", bind=True)
def compute(self, cpu_seconds):
    with recorded(self):
        until = time.thread_time() + cpu_seconds
        while time.thread_time() < until:
            sum(range(1000))


@shared_task(name="occupy", bind=True)
def occupy(self, mebibytes, seconds, after=0):
    """The ledger comes second, or a slow answer from it would be a wait before the memory."""
    time.sleep(after)
    taken = _fill(mebibytes)
    with recorded(self):
        time.sleep(seconds)
        del taken


@shared_task(name="occupy_until", bind=True)
def occupy_until(self, mebibytes, gate):
    with recorded(self):
        taken = _fill(mebibytes)
        while not is_released(gate):
            time.sleep(0.2)
        del taken


@shared_task(name="occupy_in_subprocess", bind=True)
def occupy_in_subprocess(self, mebibytes, seconds):
    script = f"import time; taken = b'x' * ({mebibytes} * 2**20); time.sleep({seconds})"
    with recorded(self):
        subprocess.run([sys.executable, "-c", script], check=True)


@shared_task(name="sleep_until", bind=True)
def sleep_until(self, epoch_seconds):
    """Records nothing at its end, so that many end in the same instant."""
    record(self, "start")
    time.sleep(max(epoch_seconds - time.time(), 0))


@shared_task(name="leak", bind=True)
def leak(self, mebibytes):
    with recorded(self):
        _kept.append(_fill(mebibytes))


@shared_task(name="collect", bind=True)
def collect(self, seconds):
    """Runs a full collection, as every child does sooner or later."""
    before = _private_kibibytes()
    gc.collect()
    with recorded(self, copiedKiB=_private_kibibytes() - before, threshold=gc.get_threshold()[0]):
        time.sleep(seconds)


def _private_kibibytes():
    with open("/proc/self/smaps_rollup") as file:
        return next(int(line.split()[1]) for line in file if line.startswith("Private_Dirty"))
