"""A plain Celery app whose tasks record their start and end. It knows nothing of the operator.

CELERY_BROKER_URL  the broker; Celery reads it itself
LEDGER_URL         a Redis, apart from the broker, that keeps the ledger
LEDGER_ACKS_LATE   1 to acknowledge tasks after they ran
LEDGER_SETTINGS    more Celery settings, as a JSON object
LEDGER_RELEASE     a number N: the app has the tasks release_1 to release_N
LEDGER_LACKS       the name of a task that the app does not have
"""

import json
import os

from celery import Celery

MODULES = ("tasks", "mishaps", "loads", "jobs")
app = Celery("ledger_app", include=[f"ledger_app.{name}" for name in MODULES])
app.conf.update(
    broker_connection_retry_on_startup=True,
    task_acks_late=os.environ.get("LEDGER_ACKS_LATE") == "1",
)
app.conf.update(json.loads(os.environ.get("LEDGER_SETTINGS", "{}")))
