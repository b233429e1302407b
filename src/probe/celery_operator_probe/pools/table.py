"""The pool types that the probe knows. Only the one in use is imported."""

from __future__ import annotations

from typing import Any, Callable

from kombu.utils.imports import symbol_by_name

from .base import Pool

# By the module of Celery's class, or of one that it inherits from.
POOLS = {
    "celery.concurrency.prefork": ".prefork:PreforkPool",
    "celery.concurrency.thread": ".threads:ThreadPool",
    "celery.concurrency.solo": ".solo:SoloPool",
    "celery.concurrency.gevent": ".green:GeventPool",
    "celery.concurrency.eventlet": ".green:EventletPool",
}
_WITHOUT_EVENT_LOOP = {"celery.concurrency.prefork": ".blocking_prefork:BlockingPreforkPool"}


def pool_of(worker: Any, execute: Callable[[Any], Any]) -> Pool:
    for ancestor in type(worker.pool).__mro__:
        module = ancestor.__module__
        if module in POOLS:
            is_blocking = module in _WITHOUT_EVENT_LOOP and not worker.use_eventloop
            name = _WITHOUT_EVENT_LOOP[module] if is_blocking else POOLS[module]
            pool_class: type[Pool] = symbol_by_name(name, package=__spec__.parent)
            return pool_class(worker, execute)
    return Pool(worker, execute)
