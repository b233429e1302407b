"""A folder on the pod's volume for each worker process, locked for as long as that lives."""

from __future__ import annotations

import contextlib
import fcntl
import functools
import os
from typing import Iterator

from .config import Config, run_path

_MARK = ".mark"


@functools.lru_cache(maxsize=None)
def own_folder(config: Config) -> str:
    """Only the worker's user can read it."""
    folder = run_path("workers", config.instance)
    os.makedirs(folder, mode=0o700)
    # Unlike flock's, this lock does not pass to a child. The file stays open for good.
    fcntl.lockf(os.open(os.path.join(folder, "lock"), os.O_CREAT | os.O_WRONLY), fcntl.LOCK_EX)
    return folder


def dead_workers(config: Config) -> Iterator[str]:
    """The folders of earlier workers of this pod, whose processes have ended."""
    for instance in sorted(set(os.listdir(run_path("workers"))) - {config.instance}):
        folder = run_path("workers", instance)
        with contextlib.suppress(OSError):
            with open(os.path.join(folder, "lock"), "r+") as lock:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield folder


class Marks:
    """Empty files, by which the pod's next worker learns what this one died under."""

    def __init__(self, config: Config) -> None:
        self._folder = own_folder(config)
        self.left_by_the_dead = {
            name[: -len(_MARK)]
            for folder in dead_workers(config)
            for name in os.listdir(folder)
            if name.endswith(_MARK)
        }

    def add(self, name: str) -> None:
        with contextlib.suppress(OSError):
            open(os.path.join(self._folder, name + _MARK), "w").close()

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            os.unlink(os.path.join(self._folder, name + _MARK))
