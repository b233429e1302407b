"""A feature is made of parts. Each overrides the hooks that it needs, and none calls another's."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any, Callable, ClassVar, NamedTuple, Optional, TypeVar

from ..contract import FeatureName, Report
from ..support.config import Config
from ..upstream.feature import Feature, is_upstreams
from ..upstream.names import View
from .delivery import Delivery
from .states import Reason

if TYPE_CHECKING:
    from .core import Core


class Hold(NamedTuple):
    """One that is held for a slot is asked again as slots come free, and others at review()."""

    reason: Reason


class Settle(NamedTuple):
    """The task is not to run. `how` runs in the event loop, and ends with Settler.finish()."""

    feature: Feature
    how: Callable[[Delivery], None]


Verdict = Optional[Hold]
"""None lets the task start, as far as that policy is concerned."""


class Part:
    """A hook runs in Celery's event loop, unless it says otherwise."""

    feature_name: ClassVar[FeatureName]
    needs: ClassVar[tuple[type[View], ...]] = ()

    @staticmethod
    def is_wanted(config: Config) -> bool:
        """A part that the pool does not ask for is left out, and costs no task anything."""
        return True

    def __init__(self, core: Core) -> None:
        self.core = core
        self.feature = core.features[self.feature_name]

    def on_connected(self) -> None:
        """Called for each connection, before it fetches a message."""

    def on_disconnected(self) -> None:
        """Also called as the worker shuts down."""

    def step(self, now: float) -> None:
        """Called on each turn of the loop while connected. `now` is on the monotonic clock."""

    def watch(self, now: float) -> None:
        """Called ten times a second in the probe's own thread, whatever the loop is doing."""

    def describe(self, report: Report, now: float) -> None:
        """Adds to the report, in the probe's own thread."""

    def on_sidecar_message(self, message: dict[str, Any]) -> None:
        """Runs in the probe's own thread."""

    def on_kept(self, delivery: Delivery) -> None:
        """The worker holds one more message, whether or not it has a task to run for it."""

    def on_received(self, delivery: Delivery) -> None:
        """Celery has made a Request of the message."""

    def on_refused(self, name: str, exception: str) -> None:
        """The app lacks the task, or Celery may not or cannot read its message."""

    def keeps_unknown(self, delivery: Delivery, fail: Callable[[], None]) -> bool | None:
        """For a task that the app lacks. `fail` does with it what Celery would have done."""

    def decide(self, delivery: Delivery) -> Verdict:
        """Runs in any thread, under the lock of Deliveries. It must not use the broker."""

    def usable_slots(self) -> int | None:
        """How many slots this part lets the worker use just now, if it sets a limit."""

    def on_starting(self, delivery: Delivery) -> None:
        """Runs in any thread, before the task's first line."""

    def on_acknowledging(self, delivery: Delivery) -> None:
        """Runs in any thread. The ack itself may come later, or be lost with the connection."""

    def on_acknowledged(self, delivery: Delivery) -> None:
        """The ack has been sent."""

    def on_child_lost(self, delivery: Delivery) -> None:
        """The process that ran the task has died, and Celery is about to hear of it."""

    def on_done(self, delivery: Delivery) -> None:
        """Runs in any thread, once the task's outcome is safe."""

    def on_slot_freed(self, delivery: Delivery, seconds: float) -> None:
        """Runs in any thread, after a task has run for that long."""

    def before_exit(self) -> None:
        """Runs in any thread, before an exit that skips atexit. It must not take long."""

    def undo(self) -> None:
        """The feature is being taken out. Its patches are still in."""


_NO_HOOKS = ("__init__", "is_wanted", "undo")
_HOOKS = [name for name, each in vars(Part).items() if callable(each) and name not in _NO_HOOKS]
_Answer = TypeVar("_Answer")
_Part = TypeVar("_Part", bound=Part)


class Parts:
    """Calls a hook on each part, in the order of their installation. An error ends its feature."""

    def __init__(self) -> None:
        self._by_class: dict[type[Part], Any] = {}
        self._by_hook: dict[str, list[tuple[Feature, Any]]] = defaultdict(list)

    def add(self, part: Part) -> None:
        self._by_class[type(part)] = part
        part.feature.on_undo(part.undo)
        for name in _HOOKS:
            if getattr(type(part), name) is not getattr(Part, name):
                self._by_hook[name].append((part.feature, getattr(part, name)))

    def get(self, part_class: type[_Part]) -> _Part:
        part: _Part = self._by_class[part_class]
        return part

    def call(self, hook: Callable[..., _Answer], *args: Any) -> _Answer | None:
        """Stops at the first answer that is not None, and returns it."""
        for feature, method in self._by_hook[hook.__name__]:
            if feature.is_on:
                try:
                    answer: _Answer = method(*args)
                except Exception as error:
                    feature.on_error(error)
                else:
                    if answer is not None:
                        return answer
        return None

    def step(self, now: float, connection_errors: tuple[type[Exception], ...]) -> None:
        """Celery answers those errors with a reconnect, so they are passed on."""
        for feature, method in self._by_hook["step"]:
            if feature.is_on:
                try:
                    method(now)
                except Exception as error:
                    is_lost = feature.broker_errors and isinstance(error, connection_errors)
                    if is_lost or is_upstreams(error):
                        raise
                    feature.on_error(error)
