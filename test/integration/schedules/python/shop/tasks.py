import os

from celery import shared_task
from django_celery_beat.models import PeriodicTask

from shop.celery import app


@shared_task(priority=2)
def restock(*args, **kwargs):
    """It uses a model, so this module cannot be imported before Django is set up."""
    return PeriodicTask.objects.count()


@app.on_after_finalize.connect
def when_finalized(sender, **_):
    sender.add_periodic_task(300, restock.s(), name="from tasks")
    if "ADMIN_ONLY" in os.environ:
        sender.conf.beat_schedule.clear()
