from types import SimpleNamespace

import pytest

from celery_operator_probe.pools.table import pool_class_of


@pytest.mark.parametrize(
    ("module", "use_eventloop", "expected"),
    [
        ("celery.concurrency.prefork", True, ("PreforkPool", "prefork")),
        ("celery.concurrency.prefork", False, ("BlockingPreforkPool", "prefork")),
        ("celery.concurrency.thread", True, ("ThreadPool", "threads")),
        ("celery.concurrency.thread", False, ("ThreadPool", "threads")),
        ("celery.concurrency.solo", True, ("SoloPool", "solo")),
        ("celery.concurrency.gevent", False, ("GeventPool", "gevent")),
        ("celery.concurrency.eventlet", False, ("EventletPool", "eventlet")),
        ("celery_aio_pool.pool", True, ("Pool", "other")),
    ],
)
def test_a_pool_and_its_subclasses_are_known_by_their_module(module, use_eventloop, expected):
    original = type("TaskPool", (), {"__module__": module})
    for pool_class in (original, type("OwnPool", (original,), {"__module__": "shop.pool"})):
        pool = pool_class_of(SimpleNamespace(pool=pool_class(), use_eventloop=use_eventloop))
        assert (pool.__name__, pool.kind) == expected
