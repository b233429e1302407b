"""Twenty tasks, job_0 to job_19, which a release can break.

LEDGER_BREAKS  HOW:NAMES, where HOW is fail, hang, kill or kill_child, and NAMES a pattern
"""

import os
import signal
import time
from fnmatch import fnmatchcase

from celery import shared_task

from ledger_app.ledger import is_released, recorded

HOW, _, BROKEN = os.environ.get("LEDGER_BREAKS", "").partition(":")


def job(self, seconds=0, fails=False):
    is_broken = fnmatchcase(self.name, BROKEN)
    with recorded(self, broken=is_broken, release=os.environ.get("LEDGER_RELEASE")):
        if is_broken and HOW == "fail":
            raise KeyError("secret")
        if is_broken and HOW == "hang":
            time.sleep(3600)
        if is_broken and HOW == "kill":
            os.kill(os.getppid(), signal.SIGKILL)
        if is_broken:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(seconds)
        if fails or (is_released("outage") and not is_released("outage ended")):
            raise ConnectionError("secret")


for number in range(20):
    shared_task(name=f"job_{number}", bind=True)(job)
