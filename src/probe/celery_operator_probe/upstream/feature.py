"""The unit in which the probe fails open: a feature goes in whole, and comes out whole."""

from __future__ import annotations

import contextlib
import traceback
from typing import Any, Callable, Dict, Iterator, TypeVar, get_args

from ..contract import FEATURE_NEEDS, FeatureName
from ..support.native import log
from ..support.problems import Problems
from .names import MissingName, Name, Patch, View

_Result = TypeVar("_Result")
_UPSTREAM_MARK = "celery_operator_raised_upstream"


def call_upstream(function: Callable[..., _Result], *args: Any, **kwargs: Any) -> _Result:
    """What Celery or the app raises in this call is passed on, and is no fault of a feature."""
    try:
        return function(*args, **kwargs)
    except Exception as error:
        vars(error)[_UPSTREAM_MARK] = True
        raise


def is_upstreams(error: Exception) -> bool:
    return _UPSTREAM_MARK in vars(error)


class _Original:
    """The patched function, as its replacement gets it. It remembers whether it was called."""

    __slots__ = ("_function", "result", "was_called")

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.was_called = False
        self.result = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self.was_called = True
        # As call_upstream(), without one more call on each task's path.
        try:
            self.result = self._function(*args, **kwargs)
        except Exception as error:
            vars(error)[_UPSTREAM_MARK] = True
            raise
        return self.result


class Feature:
    def __init__(self, name: FeatureName, problems: Problems) -> None:
        self.name = name
        self.is_on = True
        self.dependents: list[Feature] = []
        self.broker_errors: tuple[type[BaseException], ...] = ()
        """These are faults of the broker, which pass. They do not take the feature out."""
        self._problems = problems
        self._is_undone = False
        self._checked: set[type[View]] = set()
        self._undo_steps: list[Callable[[], None]] = []
        self._patched: dict[Name, tuple[Any, Any, Any]] = {}

    def require(self, *views: type[View]) -> None:
        """Raises MissingName. A view must have passed this before any of its patches goes in."""
        for view in views:
            view.check()
            self._checked.add(view)

    def patch(self, patch: Name, target: Any, replacement: Callable[..., Any]) -> Any:
        """Returns the original, which `replacement` also gets as its first argument.

        If `replacement` raises, the feature is taken out and the original does the work.
        """
        assert isinstance(patch, Patch) and patch.view in self._checked
        assert patch.view.feature == self.name
        original = getattr(target, patch.attribute)

        def patched(*args: Any, **kwargs: Any) -> Any:
            # Celery keeps some functions in closures, where undo() cannot put them back.
            if self._is_undone:
                return original(*args, **kwargs)
            call = _Original(original)
            try:
                return replacement(call, *args, **kwargs)
            except Exception as error:
                if is_upstreams(error) or isinstance(error, self.broker_errors):
                    raise
                self.take_out(error)
            return call.result if call.was_called else original(*args, **kwargs)

        setattr(target, patch.attribute, patched)
        # Only the latest target, so that each reconnect does not keep another channel alive.
        self._patched[patch] = (target, original, patched)
        return original

    def on_undo(self, step: Callable[[], None]) -> None:
        self._undo_steps.append(step)

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.on_error(error)

    def on_error(self, error: Exception) -> None:
        if not isinstance(error, self.broker_errors):
            self.take_out(error)

    def take_out(self, error: Exception) -> None:
        """Any thread may call it. Its hooks stop at once, and its patches go at undo()."""
        if not self.is_on:
            return
        self.turn_off()
        # The text of any other error is left out, since it can quote a message or a broker's URL.
        cause = str(error) if isinstance(error, MissingName) else type(error).__name__
        self._problems.add("HookFailed", self.name, cause)
        where = "".join(traceback.format_tb(error.__traceback__))
        log(f"the feature {self.name} is taken out ({cause}). The worker carries on.\n{where}")

    def undo(self) -> bool:
        """Runs in Celery's event loop. Returns False if a step of it failed."""
        is_clean = True
        while self._undo_steps:
            try:
                self._undo_steps.pop()()
            except Exception as error:
                log(f"could not undo the feature {self.name}: {type(error).__name__}")
                is_clean = False
        self._is_undone = True
        while self._patched:
            patch, (target, original, patched) = self._patched.popitem()
            # Someone else's patch may lie on top of ours by now.
            if vars(target).get(patch.attribute) is patched:
                setattr(target, patch.attribute, original)
        return is_clean

    @property
    def awaits_undo(self) -> bool:
        return not (self.is_on or self._is_undone)

    def turn_off(self) -> None:
        self.is_on = False
        for dependent in self.dependents:
            dependent.turn_off()


class Features(Dict[FeatureName, Feature]):
    def __init__(self, problems: Problems) -> None:
        super().__init__((name, Feature(name, problems)) for name in get_args(FeatureName))
        for name, needs in FEATURE_NEEDS.items():
            for need in needs:
                self[need].dependents.append(self[name])

    def undo_failed(self) -> bool:
        """A feature's dependents are undone first. Returns False if any step failed."""
        failed = [each for each in self.values() if not each.is_on and each.awaits_undo]
        if not failed:
            return True
        return False not in [feature.undo() for feature in sorted(failed, key=_height)]


def _height(feature: Feature) -> int:
    return 1 + max(map(_height, feature.dependents), default=0)
