"""The tasks that a worker has begun, in a file on the pod's volume. It outlives the container.

A record is a line of JSON, [key, size, fields], and then a body of that size. Fields add to the
earlier ones of their key, and null ends it. Zeros follow the last record.

The file is mapped, since a system call would cost each task three turns of the interpreter's lock.
"""

from __future__ import annotations

import contextlib
import fcntl
import io
import mmap
import os
import shutil
from typing import Any, Iterator, NamedTuple

from kombu.utils.json import JSONEncoder, loads

from ..support.config import run_path
from ..support.native import new_lock

# The volume has 16 MiB, and a rewrite needs room for both files.
_MOST_BYTES = 4 * 1024 * 1024
_SPARE_BYTES = 512 * 1024
_encode = JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Entry(NamedTuple):
    fields: dict[str, Any]
    body: bytes
    """Empty if there was no room for it."""


class Journal:
    """Any thread may use it. A write raises OSError if the volume is full."""

    def __init__(self, instance: str) -> None:
        """Raises OSError if another process has it. Only the worker's user can read it."""
        self.instance = instance
        self.folder = run_path("workers", instance)
        os.makedirs(self.folder, mode=0o700, exist_ok=True)
        self._lock_file = open(os.path.join(self.folder, "lock"), "w")  # noqa: SIM115
        # Unlike flock's, this lock does not pass to a child process.
        fcntl.lockf(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._path = os.path.join(self.folder, "journal")
        self._lock = new_lock()
        self._open: dict[str, bytes] = {}
        """The records of each key that has not ended."""
        with open(self._path, "ab+") as file:
            file.seek(0)
            stored = file.read()
        for key, fields, record, _body in _records_in(stored):
            earlier = self._open.pop(key, b"")
            if fields is not None:
                self._open[key] = earlier + record
        self._open_bytes = sum(map(len, self._open.values()))
        self._map: mmap.mmap | None = None
        self._size = 0

    def begin(self, key: str, fields: dict[str, Any], body: bytes) -> None:
        if self._open_bytes + len(body) > _MOST_BYTES:
            body = b""
        record = f"{_encode([key, len(body), fields])}\n".encode() + body
        with self._lock:
            self._open_bytes += len(record) - len(self._open.get(key, b""))
            self._open[key] = record
            self._write(record)

    def note(self, key: str, name: str, is_so: bool = True) -> None:
        record = f'["{key}",0,{{"{name}":{int(is_so)}}}]\n'.encode()
        with self._lock:
            if key in self._open:
                self._open_bytes += len(record)
                self._open[key] += record
                self._write(record)

    def end(self, key: str) -> None:
        with self._lock:
            if key in self._open:
                self._open_bytes -= len(self._open.pop(key))
                self._write(f'["{key}",0,null]\n'.encode())

    def entries(self) -> dict[str, Entry]:
        found: dict[str, Entry] = {}
        for key, fields, _record, body in _records_in(b"".join(self._open.copy().values())):
            earlier = found.get(key) or Entry({}, b"")
            found[key] = Entry({**earlier.fields, **fields}, body or earlier.body)
        return found

    def unmap(self) -> None:
        self._map = None

    def delete(self) -> None:
        self.unmap()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write(self, record: bytes) -> None:
        start, mapped = self._size, self._map
        end = self._size = start + len(record)
        if mapped is None or end > len(mapped) or end > self._open_bytes + 2 * _SPARE_BYTES:
            self._write_anew()
        else:
            # The first byte goes last, so that a death leaves no part of a record to be read.
            mapped[start + 1 : end] = record[1:]
            mapped[start] = record[0]

    def _write_anew(self) -> None:
        self._map = None
        try:
            with open(f"{self._path}.new", "wb+") as file:
                # Real zeros: on a full volume, a write into a mapped hole would kill the worker.
                file.writelines((*self._open.values(), bytes(_SPARE_BYTES)))
                file.flush()
                mapped = mmap.mmap(file.fileno(), 0)
            os.replace(f"{self._path}.new", self._path)
        except OSError:
            # A journal that lacks an end would have that task fail.
            os.truncate(self._path, 0)
            raise
        self._map, self._size = mapped, self._open_bytes


def journals_of_the_dead(own: Journal) -> Iterator[Journal]:
    """Those of this pod's earlier workers, oldest first."""
    for instance in sorted(os.listdir(run_path("workers"))):
        if instance != own.instance:
            with contextlib.suppress(OSError):
                yield Journal(instance)


def _records_in(data: bytes) -> Iterator[tuple[str, Any, bytes, bytes]]:
    stream = io.BytesIO(data)
    for line in stream:
        if not line.startswith(b"["):
            return
        key, size, fields = loads(line)
        body = stream.read(size)
        yield key, fields, line + body, body
