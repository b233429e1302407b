"""worker.shareMemory: keeps the garbage collector off the pages that prefork's children share.

A collection writes to every object that it visits, and the kernel then copies that page. Celery
runs a full one before each fork, and each child runs more.
"""

from __future__ import annotations

import gc
import os
from typing import Callable

from ..delivery import Core, Part
from ..upstream.worker import PreforkStart


class ShareMemory(Part):
    feature_name = "shareMemory"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        modules = [each.__module__ for each in type(core.worker.pool).__mro__]
        if core.config.share_memory and "celery.concurrency.prefork" in modules:
            self.feature.require(PreforkStart)
            self.feature.patch(PreforkStart.on_start, core.worker.pool, _freeze_and_start)


def _freeze_and_start(start: Callable[[], None]) -> None:
    gc.collect()
    # Only once in this process: a request that was frozen would never be freed.
    gc.freeze()
    os.register_at_fork(after_in_child=gc.freeze)
    start()
