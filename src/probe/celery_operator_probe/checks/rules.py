"""Which settings are unsafe."""

from __future__ import annotations

import math
from typing import Any, Container, Iterator, Mapping


class Limits:
    """How long a task may take before a drain cuts it, or the broker delivers it again."""

    def __init__(
        self, shutdown_seconds: float, ack_seconds: float = math.inf, ack_problem: str = ""
    ) -> None:
        self.shutdown_seconds = shutdown_seconds
        self.ack_seconds = ack_seconds
        self.ack_problem = ack_problem
        self.shortest = min(ack_seconds, shutdown_seconds)

    def problems_of_run(self, seconds: float, acks_late: bool) -> tuple[str, ...]:
        codes = ("BeyondShutdownTimeout",) if seconds > self.shutdown_seconds else ()
        # Any other task is acknowledged as it starts.
        return (*codes, self.ack_problem) if acks_late and seconds > self.ack_seconds else codes


def options_only_in_app(
    defaults: Mapping[str, Any], in_effect: Mapping[str, Any], from_operator: Container[str]
) -> Iterator[str]:
    """Those that move messages to where the operator does not look."""
    for name, default in defaults.items():
        value = in_effect.get(name) or default
        same = (list(value) if isinstance(default, list) else value) == default
        if not same and name not in from_operator:
            yield name
