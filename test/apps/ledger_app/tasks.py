import time

from celery import shared_task
from celery.exceptions import Reject

from ledger_app.ledger import is_first_time, is_released, recorded


@shared_task(name="sleep", bind=True)
def sleep(self, seconds=0):
    with recorded(self):
        time.sleep(seconds)


@shared_task(name="hold", bind=True)
def hold(self, gate="default"):
    """Runs until the test releases the gate, however slow the machine is."""
    with recorded(self):
        while not is_released(gate):
            time.sleep(0.2)


@shared_task(name="echo", bind=True)
def echo(self, *args, **kwargs):
    with recorded(self, args=args, kwargs=kwargs):
        return [args, kwargs]


@shared_task(name="fail", bind=True)
def fail(self):
    with recorded(self):
        raise ValueError("this task always fails")


@shared_task(name="noop")
def noop(seconds=0):
    """Leaves no record, so that a benchmark measures Celery alone."""
    if seconds:
        time.sleep(seconds)


@shared_task(name="retry_once", bind=True)
def retry_once(self):
    if not self.request.retries:
        raise self.retry(countdown=0)


@shared_task(name="reject")
def reject():
    raise Reject(requeue=False)


@shared_task(name="requeue_once", bind=True, acks_late=True)
def requeue_once(self):
    with recorded(self):
        if is_first_time(self.request.id):
            raise Reject(requeue=True)


@shared_task(name="describe", bind=True)
def describe(self, *args, **kwargs):
    """Records its request, with the arguments in Python's own words, which round nothing."""
    request = self.request
    seen = {
        "args": ascii(args),
        "kwargs": ascii(kwargs),
        "timelimit": request.timelimit,
        "expires": request.expires,
        "priority": request.delivery_info.get("priority"),
        "exchange": request.delivery_info.get("exchange"),
        "slot": request.get("celery_operator_slot"),
        "sentAt": request.get("celery_operator_sent_at"),
        "headers": {key: ascii(value) for key, value in vars(request).items() if key[:2] == "h-"},
        "attributes": dir(request),
    }
    with recorded(self, **seen):
        return seen["args"]


@shared_task(name="forward")
def forward(queue):
    noop.apply_async(queue=queue)
