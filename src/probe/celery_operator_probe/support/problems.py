"""What the probe cannot do, or has found amiss. The pool's status shows it."""

from __future__ import annotations

from ..contract import MAX_TEXT, Problem, ProblemCode


class Problems:
    def __init__(self) -> None:
        self._found: dict[tuple[ProblemCode, str | None], Problem] = {}

    def add(self, code: ProblemCode, subject: str | None = None, cause: str | None = None) -> bool:
        """Returns whether it is new."""
        is_new, problem = (code, subject) not in self._found, Problem(code=code)
        if subject is not None:
            problem["subject"] = subject
        if cause is not None:
            problem["cause"] = cause
        self._found[code, subject] = problem
        return is_new

    def add_excess(self, code: ProblemCode, subject: str, task: str, seconds: float) -> None:
        """Keeps the task with the longest time limit. For a runtime, `seconds` is 0."""
        known = self._found.get((code, subject))
        if known is None or seconds > known.get("seconds", 0):
            self.add(code, subject, task[:MAX_TEXT])
            self._found[code, subject]["seconds"] = seconds

    def remove(self, code: ProblemCode, subject: str | None = None) -> None:
        self._found.pop((code, subject), None)

    def report(self) -> list[Problem]:
        return list(self._found.values())
