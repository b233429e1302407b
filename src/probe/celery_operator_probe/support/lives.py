"""Which workers have run in this pod. Each holds a lock that only its end lets go of."""

from __future__ import annotations

import contextlib
import fcntl
import functools
import os
from typing import Iterator

from .config import Config

_MARK = ".mark"


def _root(config: Config) -> str:
    return os.path.join(config.run_directory, "workers")


@functools.lru_cache(maxsize=None)
def own_folder(config: Config) -> str:
    """Only the worker's user can read it."""
    folder = os.path.join(_root(config), config.instance)
    os.makedirs(folder, mode=0o700)
    # Unlike flock's, this lock does not pass to a child. The file stays open for good.
    fcntl.lockf(os.open(os.path.join(folder, "lock"), os.O_CREAT | os.O_WRONLY), fcntl.LOCK_EX)
    return folder


def dead_workers(config: Config) -> Iterator[str]:
    """The folders of those that have ended."""
    for instance in sorted(set(os.listdir(_root(config))) - {config.instance}):
        folder = os.path.join(_root(config), instance)
        with contextlib.suppress(OSError):
            with open(os.path.join(folder, "lock"), "r+") as lock:
                fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield folder


class Marks:
    """Names that outlast this worker if it dies. One that cannot be written is done without."""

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
