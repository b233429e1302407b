"""Our keys. The operator's src/brokers/redis/recovery.ts reads them, and has their formats."""

from __future__ import annotations

from ..custody import PREFIX

OWNERS = f"{PREFIX}:v1:owners"
RUNNING = f"{PREFIX}:v1:running"
REVOKED = f"{PREFIX}:v1:revoked"
# Added to the envelope by the operator, which cannot rewrite its headers without changing numbers.
RETURNED_FIELD = "celery_operator_returned"


def workers(pool_id: str) -> str:
    return f"{PREFIX}:v1:workers:{pool_id}"


def settled(instance: str) -> str:
    return f"{PREFIX}:v1:workers:settled:{instance}"


def inbox(instance: str) -> str:
    return f"{PREFIX}:v1:inbox:{instance}"


def inbox_source(instance: str) -> str:
    return f"{PREFIX}:v1:inbox-source:{instance}"
