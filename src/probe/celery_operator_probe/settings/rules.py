"""Which settings are unsafe."""

from __future__ import annotations

import math
from typing import Any, Iterator, Mapping

from ..contract import ProblemCode


class Limits:
    """How long a task may take before a drain cuts it, or the broker delivers it again."""

    def __init__(
        self,
        shutdown_seconds: float,
        ack_seconds: float = math.inf,
        ack_problem: ProblemCode = "BeyondVisibilityTimeout",
    ) -> None:
        self.shutdown_seconds = shutdown_seconds
        self.ack_seconds = ack_seconds
        self.ack_problem = ack_problem
        self.shortest = min(ack_seconds, shutdown_seconds)

    def problems_of_run(self, seconds: float, acks_late: bool) -> tuple[ProblemCode, ...]:
        codes: tuple[ProblemCode, ...] = (
            ("BeyondShutdownTimeout",) if seconds > self.shutdown_seconds else ()
        )
        # Any other task is acknowledged as it starts.
        return (*codes, self.ack_problem) if acks_late and seconds > self.ack_seconds else codes


def differing_options(
    defaults: Mapping[str, Any], in_effect: Mapping[str, Any], of_operator: Mapping[str, Any]
) -> Iterator[str]:
    """The transport options that move messages to where the operator does not look."""
    for name, default in defaults.items():
        ours, theirs = (options.get(name) or default for options in (in_effect, of_operator))
        if (list(ours) != list(theirs)) if isinstance(default, list) else (ours != theirs):
            yield name
