"""What every part works on."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Callable

from celery.bootsteps import ConsumerStep
from celery.worker.consumer.gossip import Gossip

from ..brokers.base import Broker
from ..brokers.setup import Setup
from ..brokers.side_connection import SideConnection
from ..brokers.table import load_class
from ..pools.base import Pool
from ..support.config import Config
from ..support.problems import Problems
from ..upstream.feature import Features
from .deliveries import Deliveries
from .delivery import Delivery
from .event_loop import EventLoop
from .parts import Part, Parts
from .states import Reason

if TYPE_CHECKING:
    from celery import Celery


class Core:
    broker: Broker
    """That of the latest connection. It is set before any delivery exists."""

    def __init__(
        self,
        consumer: Any,
        setup: Setup,
        config: Config,
        problems: Problems,
        features: Features,
        flush_report: Callable[[], None],
    ) -> None:
        self.consumer = consumer
        self.worker = consumer.controller
        self.app: Celery = consumer.app
        self.setup = setup
        self.config = config
        self.problems = problems
        self.features = features
        self.is_connected = False
        self.is_draining = False
        self.limits_prefetch = False
        """Adaptive prefetch is on, and works with this pool and broker."""
        self.is_fetch_limited = False
        """Just now, the worker fetches only what it can start."""
        self.left_queues: dict[str, Callable[[], None]] = {}
        """The paused queues, each with how to join it again."""
        self.flush_report = flush_report
        self.pool = Pool(self.worker)
        self.parts = Parts()
        self.deliveries = Deliveries()
        self.loop = EventLoop()
        self._step_queues: dict[str, None] = {}
        self.side = SideConnection(
            partial(load_class(setup.link_class), self.app, self._adapt_side_channel)
        )

    @property
    def has_connected(self) -> bool:
        return hasattr(self, "broker")

    def on_disconnected(self) -> None:
        self.is_connected = False
        self.parts.call(Part.on_disconnected)

    def new_delivery(self, message: Any, headers: dict[str, Any], owner: object = None) -> Delivery:
        """For the message that the broker is delivering just now."""
        broker = self.broker
        source = broker.source_of(message)
        label, is_shared = broker.label_of(source), broker.is_shared(source)
        return Delivery(message, headers, source, label, is_shared, owner)

    def add(self, delivery: Delivery, reason: Reason | None) -> None:
        self.deliveries.add(delivery, reason)
        self.parts.call(Part.on_kept, delivery)

    def keep(self, delivery: Delivery, reason: Reason) -> None:
        """For a message with no task to run. Like an ETA task, it takes up no prefetch count."""
        if delivery.state == "Held":
            self.deliveries.move(delivery, "Held", reason)
        else:
            self.consumer.qos.increment_eventually()
            delivery.let_go = self.consumer.qos.decrement_eventually
            self.add(delivery, reason)

    def can_hand_back(self, delivery: Delivery) -> bool:
        """If not, the task has to run in this worker."""
        return delivery.is_shared and delivery.message is not None and self.broker.can_requeue

    def step_consumers(self) -> list[Any]:
        """The kombu consumers of the app's own ConsumerSteps."""
        steps = [step for step in self.consumer.steps if isinstance(step, ConsumerStep)]
        return [c for step in steps if not isinstance(step, Gossip) for c in step.consumers or ()]

    def step_queues(self) -> list[str]:
        """Those that they have taken from, and that outlast this worker."""
        for consumer in self.step_consumers():
            lasting = (q for q in consumer.queues if not (q.exclusive or q.auto_delete))
            self._step_queues.update(dict.fromkeys(queue.name for queue in lasting))
        return list(self._step_queues)

    def _adapt_side_channel(self, channel: Any) -> None:
        if self.features["transport"].is_on:
            self.setup.adapt_side_channel(channel, self.features["transport"])
