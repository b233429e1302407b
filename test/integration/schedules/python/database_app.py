"""Entries and settings that only some schedulers honour. SCHEDULER names one."""

import os
from datetime import datetime, timezone

from celery import Celery, Task
from celery.schedules import crontab

app = Celery("library", broker="memory://")
app.conf.beat_scheduler = os.environ["SCHEDULER"]
app.conf.beat_cron_starting_deadline = 90


class Locking(Task):
    def apply_async(self, *args, **kwargs):
        return super().apply_async(*args, **kwargs)


@app.task(name="lend")
def lend():
    pass


@app.task(name="audit", base=Locking)
def audit():
    pass


def entry(**more):
    return {"task": "lend", "schedule": 120, **more}


app.conf.beat_schedule = {
    "brief": entry(options={"expire_seconds": 20, "expires": 40}),
    "paused": entry(enabled=False),
    "single": entry(one_off=True),
    "later": entry(start_time=datetime(2090, 1, 1, tzinfo=timezone.utc)),
    "vague": entry(start_time=datetime(2090, 1, 1)),
    "locked": {"task": "audit", "schedule": crontab(minute=5)},
}
