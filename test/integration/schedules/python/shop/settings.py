import os

from celery.schedules import crontab

SECRET_KEY = "test"
INSTALLED_APPS = ["django_celery_beat", "shop"]
DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": os.environ.get("DATABASE", ":memory:"),
    }
}
USE_TZ = DJANGO_CELERY_BEAT_TZ_AWARE = "UNAWARE" not in os.environ
TIME_ZONE = "America/New_York"

CELERY_BROKER_URL = "memory://"
CELERY_TASK_ROUTES = {"shop.tasks.*": {"queue": "shop"}}
CELERY_BEAT_SCHEDULE = {"nightly": {"task": "shop.tasks.restock", "schedule": crontab(30, 2)}}
