"""The pool types that the probe knows. Only the one in use is imported."""

from __future__ import annotations

from typing import Any

from kombu.utils.imports import symbol_by_name

from .base import Pool

# By the module of Celery's class, or of one that it inherits from.
_POOLS = {
    "celery.concurrency.prefork": ".prefork:PreforkPool",
    "celery.concurrency.thread": ".threads:ThreadPool",
    "celery.concurrency.solo": ".solo:SoloPool",
    "celery.concurrency.gevent": ".green:GeventPool",
    "celery.concurrency.eventlet": ".green:EventletPool",
}
_WITHOUT_EVENT_LOOP = {**_POOLS, "celery.concurrency.prefork": ".prefork:BlockingPreforkPool"}


def pool_class_of(worker: Any) -> type[Pool]:
    known = _POOLS if worker.use_eventloop else _WITHOUT_EVENT_LOOP
    for ancestor in type(worker.pool).__mro__:
        if ancestor.__module__ in known:
            found: type[Pool] = symbol_by_name(known[ancestor.__module__], package=__spec__.parent)
            return found
    return Pool
