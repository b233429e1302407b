"""worker.shareMemory: keeps the garbage collector off the pages that prefork's children share.

A collection writes to every object that it visits, and the kernel then copies that page. Celery
runs a full one before each fork, and each child runs more.
"""

from __future__ import annotations

import gc
import os
from typing import Any


def share_memory(pool: Any) -> None:
    """`pool`: Celery's prefork pool, which has not started."""
    start = pool.on_start

    def freeze_and_start() -> None:
        gc.collect()
        # Only once here: the requests of a running worker, once frozen, would never be freed.
        gc.freeze()
        os.register_at_fork(after_in_child=gc.freeze)
        start()

    pool.on_start = freeze_and_start
