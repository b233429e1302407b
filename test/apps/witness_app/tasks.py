import os
import signal
import time
from datetime import datetime

from celery import Task
from celery.exceptions import Ignore, Reject, SoftTimeLimitExceeded

from witness_app import app
from witness_app.classes import UnlockingRequest, WitnessTask, lock_of
from witness_app.journal import (
    end_of_try,
    in_child,
    is_first_run,
    store,
    wait_for_gate,
    write,
    write_for_task,
)

LONGER_THAN_ANY_TEST = 3600


def witnessed(name=None, base=WitnessTask, **options):
    """Makes a bound task that writes down each run, with its whole request."""

    def register(body):
        def run(self, *args, **kwargs):
            request = {key: value for key, value in vars(self.request).items() if key[0] != "_"}
            # Python's own words tell a tuple from a list, and bytes from text.
            write_for_task("run", self, self.request.id, given=ascii((args, kwargs)), **request)
            if self.request.retries:
                # Celery stores RETRY after it has sent the retry, and could overwrite its result.
                wait_for_gate(end_of_try(self.request.id, self.request.retries - 1))
            return body(self, *args, **kwargs)

        app.task(name=name or body.__name__, base=base, bind=True, **options)(run)
        return body

    return register


@witnessed()
@witnessed("echo_stock", base=Task)
@witnessed("echo_late", acks_late=True)
@witnessed("echo_limited", rate_limit="4/s")
@witnessed("echo_unstored", ignore_result=True)
def echo(self, *args, **kwargs):
    return [args, kwargs]


@witnessed()
def add(self, *numbers, gate=None):
    if gate:
        wait_for_gate(gate)
    return sum(numbers)


@witnessed()
def work(self, seconds, gate=None):
    if gate:
        wait_for_gate(gate)
    time.sleep(seconds)


@witnessed()
@witnessed("fail_late", acks_late=True)
def fail(self, *_args, gate=None):
    if gate:
        wait_for_gate(gate)
    raise ValueError("this task always fails")


@witnessed()
def is_due(self):
    # gevent's timers go by the time at which its loop last woke, and so can be a little early.
    return datetime.fromisoformat(self.request.eta).timestamp() - time.time() < 1


@witnessed(track_started=True)
def report_progress(self):
    before = self.AsyncResult(self.request.id).state
    self.update_state(state="HALFWAY")
    return [before, self.AsyncResult(self.request.id).state]


@witnessed()
def call_another(self, task_id):
    app.tasks["echo"].apply_async(task_id=task_id)


@witnessed()
def replace_with(self, signature):
    return self.replace(app.signature(signature))


@witnessed()
@witnessed("retry_once_late", acks_late=True)
def retry_once(self, countdown):
    if not self.request.retries:
        raise self.retry(countdown=countdown)
    return self.request.retries


@witnessed(autoretry_for=(OSError,), max_retries=2, default_retry_delay=0)
def flaky(self, failures):
    if self.request.retries < failures:
        raise OSError("try again")
    return self.request.retries


@witnessed(acks_late=True)
def reject_once(self, requeue):
    if is_first_run(self):
        raise Reject("not now", requeue=requeue)


@witnessed()
def ignore(self):
    raise Ignore


@witnessed()
@witnessed("hang_late", acks_late=True)
def hang(self, catches=False):
    if in_child():
        # Else its hooks would run on billiard's SIGTERM, and race with the SIGKILL that follows.
        previous = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        time.sleep(LONGER_THAN_ANY_TEST)
    except SoftTimeLimitExceeded:
        signal.signal(signal.SIGTERM, previous)
        if not catches:
            raise
    return "interrupted"


@witnessed(acks_late=False)
@witnessed("die_once_late", acks_late=True)
@witnessed("die_once_requeued", acks_late=True, reject_on_worker_lost=True)
def die_once(self):
    if is_first_run(self):
        # Celery treats a child that dies before its task was accepted in another way.
        wait_for_gate(self.request.id)
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


@witnessed(Request=UnlockingRequest, acks_late=True, reject_on_worker_lost=True)
def die_once_locked(self):
    if not store().set(lock_of(self.request.id), 1, nx=True):
        return "locked out"
    return die_once(self)


@app.task(name="errback")
def errback(request, error, _traceback):
    """Celery calls one with this signature in place, and sends no message for it."""
    write("errback", request.id, "errback", error=error, args=request.args)
