"""The probe's own connections to RabbitMQ.

In an alarm RabbitMQ stops reading a connection that publishes, and takes the message up when the
alarm ends, even if the publisher has long given up. In a transaction that does no harm.
"""

from __future__ import annotations

import contextlib
import socket
from typing import Any, Callable, ClassVar, TypeVar

from ..side_connection import DEADLINE_SECONDS, Link, NotSent, is_timeout

_Result = TypeVar("_Result")


class ReadingLink(Link):
    """It must never publish, and so no alarm blocks it."""

    options: ClassVar = {"confirm_publish": False}

    def _prepare(self) -> None:
        self.connection.connection.sock.settimeout(DEADLINE_SECONDS)


class PublishingLink(ReadingLink):
    batch = 200
    _is_blocked = False

    def run(self, work: Callable[[Any], _Result]) -> _Result:
        is_committing = False
        try:
            if self._is_blocked:
                self._replace_once_unblocked()
            channel = self.channel()
            result = work(channel)
            # Any request would do. Its answer shows that RabbitMQ has read all that came before.
            channel.tx_select()
            is_committing = True
            channel.tx_commit()
            return result
        except NotSent:
            # A blocked connection stays, since RabbitMQ would not notice that it had closed.
            raise
        except Exception as error:
            is_lost = self.connection and isinstance(error, self.connection.connection_errors)
            self.close()
            if is_committing and is_lost:
                raise TimeoutError from error
            if is_timeout(error):
                raise NotSent from error
            raise

    def close(self) -> None:
        self._is_blocked = False
        super().close()

    def _prepare(self) -> None:
        super()._prepare()
        self.connection.connection.on_blocked = self._on_blocked
        self.connection.connection.on_unblocked = self._on_unblocked
        self.connection.default_channel.tx_select()

    def _on_blocked(self, _reason: str) -> None:
        self._is_blocked = True
        raise NotSent

    def _on_unblocked(self) -> None:
        self._is_blocked = False

    def _replace_once_unblocked(self) -> None:
        with contextlib.suppress(socket.timeout):
            while self._is_blocked:
                self.connection.drain_events(timeout=0)
        if self._is_blocked:
            raise NotSent
        # This rolls back what was published into the alarm.
        self.close()
