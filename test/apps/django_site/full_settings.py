"""The site with the libraries that a real one loads."""

from django_site.settings import *  # noqa: F403

INSTALLED_APPS = [
    *(
        f"django.contrib.{name}"
        for name in ("admin", "auth", "contenttypes", "sessions", "messages")
    ),
    "rest_framework",
]
SILENCED_SYSTEM_CHECKS = ["admin.E403", "admin.E408", "admin.E409", "admin.E410"]
CELERY_IMPORTS = [
    "ledger_app.tasks",
    "ledger_app.loads",
    "pydantic.main",
    "rest_framework.viewsets",
    "sqlalchemy.orm",
]
