"""The container's limits and use, from its cgroup of version 1 or 2."""

from __future__ import annotations

import contextlib
import os

# Version 1 writes "no limit" as a number near 2**63.
_NO_LIMIT = 2**60


def _read(*path: str) -> str:
    with open(os.path.join(*path)) as file:
        return file.read()


def _read_table(*path: str) -> dict[str, str]:
    words = _read(*path).split()
    return dict(zip(words[::2], words[1::2]))


def _folders(proc: str) -> dict[str, str]:
    """The cgroup's folder for each controller of version 1, and under "" for version 2."""
    paths = {}
    for line in _read(proc, "cgroup").splitlines():
        _id, controllers, path = line.split(":", 2)
        paths.update(dict.fromkeys(controllers.split(","), path))
    folders = {}
    for line in _read(proc, "mountinfo").splitlines():
        mount, _, source = (part.split() for part in line.partition(" - "))
        names = {"cgroup": source[-1].split(","), "cgroup2": [""]}.get(source[0], [])
        for name in paths.keys() & names:
            # A container's mount mostly begins at its own cgroup, and a privileged one's above it.
            below = os.path.relpath(paths[name], mount[3])
            if not below.startswith(".."):
                folders[name] = os.path.normpath(os.path.join(mount[4], below))
    return folders


class Cgroup:
    """Limits are read each time, as a pod can be resized in place."""

    def memory_limit(self) -> int | None:
        raise NotImplementedError

    def memory_used(self) -> int:
        """Bytes that the kernel cannot take back, so without the cache of files."""
        raise NotImplementedError

    def cpu_limit(self) -> float | None:
        """In cores."""
        raise NotImplementedError

    def cpu_seconds(self) -> float:
        raise NotImplementedError


class _Version1(Cgroup):
    def __init__(self, folders: dict[str, str]) -> None:
        self._folders = folders

    def memory_limit(self) -> int | None:
        limit = int(_read(self._folders["memory"], "memory.limit_in_bytes"))
        return limit if limit < _NO_LIMIT else None

    def memory_used(self) -> int:
        # Not usage_in_bytes, which includes the kernel's dentry cache.
        stat = _read_table(self._folders["memory"], "memory.stat")
        return int(stat["total_rss"]) + int(stat.get("total_shmem", 0))

    def cpu_limit(self) -> float | None:
        with contextlib.suppress(FileNotFoundError):
            quota = int(_read(self._folders["cpu"], "cpu.cfs_quota_us"))
            if quota > 0:
                return quota / int(_read(self._folders["cpu"], "cpu.cfs_period_us"))
        return None

    def cpu_seconds(self) -> float:
        return int(_read(self._folders["cpuacct"], "cpuacct.usage")) / 1e9


class _Version2(Cgroup):
    def __init__(self, folder: str) -> None:
        self._folder = folder

    def memory_limit(self) -> int | None:
        limit = _read(self._folder, "memory.max").strip()
        return None if limit == "max" else int(limit)

    def memory_used(self) -> int:
        stat = _read_table(self._folder, "memory.stat")
        caches = ("active_file", "inactive_file", "slab_reclaimable")
        total = int(_read(self._folder, "memory.current"))
        return total - sum(int(stat.get(name, 0)) for name in caches)

    def cpu_limit(self) -> float | None:
        with contextlib.suppress(FileNotFoundError):
            quota, period = _read(self._folder, "cpu.max").split()
            if quota != "max":
                return int(quota) / int(period)
        return None

    def cpu_seconds(self) -> float:
        return int(_read_table(self._folder, "cpu.stat")["usage_usec"]) / 1e6


def find_cgroup(proc: str = "/proc/self") -> Cgroup | None:
    """None where it cannot be read, as in some sandboxes."""
    try:
        folders = _folders(proc)
        # A host with both versions has its controllers in version 1.
        cgroup = _Version1(folders) if "memory" in folders else _Version2(folders[""])
        cgroup.memory_limit()
        cgroup.memory_used()
        cgroup.cpu_limit()
        cgroup.cpu_seconds()
    except (OSError, LookupError, ValueError):
        return None
    return cgroup
