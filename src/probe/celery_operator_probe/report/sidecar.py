"""The socket to the sidecar, which may be slow, absent or restarting. JSON lines, both ways."""

from __future__ import annotations

# The C module, which gevent and eventlet leave unpatched.
import _socket
import contextlib
import json
import os
import time
from typing import Any, Callable

from ..contract import REPORT_VERSION, SOCKET_FILE, STUCK_FILE, Report
from ..support.config import run_path
from ..support.native import new_poller, new_reentrant_lock, sleep

_FLUSH_SECONDS = 0.5
_POLLIN = 1


class Sidecar:
    def __init__(self, build_report: Callable[[bool], Report]) -> None:
        self._address = run_path(SOCKET_FILE)
        self._build_report = build_report
        self._lock = new_reentrant_lock()
        self._socket: _socket.socket | None = None
        self._unsent = b""
        self._unread = b""
        self.needs_everything = True
        # A child's copy of the socket would hide the worker's death from the sidecar.
        os.register_at_fork(after_in_child=self._close)

    def send_report(self) -> bool:
        """Never waits. Returns False if the sidecar is away, or still behind with the last one."""
        with self._lock:
            if not self._connect() or not self._write():
                return False
            report = {"version": REPORT_VERSION, **self._build_report(self.needs_everything)}
            self.needs_everything = False
            self._unsent = json.dumps(report, separators=(",", ":")).encode() + b"\n"
            self._write()
            return True

    def flush(self) -> None:
        """Waits a little for the latest counts to get through."""
        give_up_at = time.monotonic() + _FLUSH_SECONDS
        with self._lock:
            sent = False
            while time.monotonic() < give_up_at:
                sent = sent or self.send_report()
                if self._socket is None or (sent and self._write()):
                    return
                sleep(0.005)

    def receive(self, seconds: float) -> list[dict[str, Any]]:
        """Waits that long at most, and returns the messages that came."""
        connection = self._socket
        if connection is None:
            sleep(seconds)
            return []
        try:
            data = connection.recv(4096) if _is_readable(connection, seconds) else None
        except (OSError, ValueError):
            data = b""
        with self._lock:
            if data == b"" and connection is self._socket:
                self._close()
            self._write()
        *lines, self._unread = (self._unread + (data or b"")).split(b"\n")
        return [json.loads(line) for line in lines]

    def _connect(self) -> bool:
        if self._socket is not None:
            return True
        connection = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM)
        try:
            connection.setblocking(False)
            connection.connect(self._address)
        except OSError:
            connection.close()
            # A sidecar that has died cannot remove the file by which it asked for a restart.
            with contextlib.suppress(OSError):
                os.unlink(run_path(STUCK_FILE))
            return False
        self._socket = connection
        return True

    def _write(self) -> bool:
        """Returns whether all has been written."""
        try:
            while self._socket is not None and self._unsent:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        except BlockingIOError:
            return False
        except OSError:
            self._close()
        return self._socket is not None

    def _close(self) -> None:
        connection, self._socket = self._socket, None
        self._unsent = self._unread = b""
        self.needs_everything = True
        if connection is not None:
            connection.close()


def _is_readable(connection: _socket.socket, seconds: float) -> bool:
    poller = new_poller()
    poller.register(connection.fileno(), _POLLIN)
    return bool(poller.poll(seconds * 1000))
