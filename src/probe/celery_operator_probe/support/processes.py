"""What Linux tells of a process. One that has gone, or may not be read, has used nothing."""

from __future__ import annotations

import contextlib
import os

_PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")
_MOST_DESCENDANTS = 256


def _words(path: str) -> list[bytes]:
    # Half the cost of open(), and these are read for every child several times a second.
    try:
        file = os.open(path, os.O_RDONLY)
        try:
            return os.read(file, 16384).split()
        finally:
            os.close(file)
    except OSError:
        return []


def _sum_of(words: list[bytes], *labels: bytes) -> int:
    return sum(int(words[words.index(label) + 1]) * 1024 for label in labels if label in words)


def heap_bytes(pid: int) -> int:
    """The process's anonymous memory, including what it still shares with its parent."""
    pages = _words(f"/proc/{pid}/statm")
    return (int(pages[1]) - int(pages[2])) * _PAGE_BYTES if pages else 0


def take_peak(pid: int) -> tuple[int, int]:
    """heap_bytes() at its highest since the last call, and now."""
    status = _words(f"/proc/{pid}/status")
    heap = _sum_of(status, b"RssAnon:")
    fallen = _sum_of(status, b"VmHWM:") - _sum_of(status, b"VmRSS:")
    if fallen > 0:
        with contextlib.suppress(OSError), open(f"/proc/{pid}/clear_refs", "wb", 0) as file:
            file.write(b"5")
            return heap + fallen, heap
    return heap, heap


def private_bytes(pid: int) -> int:
    """What the process's exit would free. The kernel walks its pages, so this is slow."""
    return _sum_of(_words(f"/proc/{pid}/smaps_rollup"), b"Private_Dirty:") or heap_bytes(pid)


def descendants(pid: int) -> list[int]:
    found = [pid]
    for each in found:
        if len(found) < _MOST_DESCENDANTS:
            found += map(int, _words(f"/proc/{each}/task/{each}/children"))
    return found[1:]


def cpu_times(thread: int) -> tuple[float, float]:
    """The seconds for which it has run, and for which it has waited for a core."""
    times = _words(f"/proc/{thread}/task/{thread}/schedstat")
    return (int(times[0]) / 1e9, int(times[1]) / 1e9) if times else (0, 0)


def wants_core(thread: int) -> bool:
    """The thread is running, or waits only for a core."""
    words = _words(f"/proc/{thread}/task/{thread}/stat")
    # The state follows the name, which is in brackets and may hold anything.
    return b" ".join(words).rpartition(b") ")[2].startswith(b"R")


def own_threads() -> list[int]:
    return [int(name) for name in os.listdir("/proc/self/task")]
