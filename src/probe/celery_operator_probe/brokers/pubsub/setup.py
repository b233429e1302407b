"""Makes a worker wait for what it publishes, and gives a quarantine a subscription that lasts."""

from __future__ import annotations

import concurrent.futures
import contextlib
import threading
from typing import Any, ClassVar

from celery import signals
from google.api_core.exceptions import AlreadyExists, DeadlineExceeded, GoogleAPIError
from google.auth.exceptions import GoogleAuthError
from google.cloud.pubsub_v1 import PublisherClient
from kombu.transport import gcpubsub
from kombu.utils.compat import detect_environment
from kombu.utils.json import dumps

from ...support.native import log
from ...upstream.brokers import PubSubChannel, PubSubModule, PubSubSideChannel
from ...upstream.feature import Feature
from ..setup import Setup
from ..side_connection import DEADLINE_SECONDS

_PUBLISH_SECONDS = 60
_QUARANTINE_SECONDS = 7 * 24 * 3600
_MOST_PULLED = 1000

_sending = threading.local()


class _Publisher(PublisherClient):  # type: ignore[misc]
    def publish(self, *args: Any, **kwargs: Any) -> Any:
        future = super().publish(*args, **kwargs)
        futures = getattr(_sending, "futures", None)
        if futures is not None:
            futures.append(future)
        return future


def _on_task_start(**_: Any) -> None:
    _sending.futures = getattr(_sending, "futures", None) or []


def _on_task_end(**_: Any) -> None:
    """kombu does not wait, so a retry or a chain's next task would be lost if the pod went now."""
    futures, _sending.futures = getattr(_sending, "futures", None) or [], None
    done, late = concurrent.futures.wait(futures, _PUBLISH_SECONDS)
    failed = len(late) + sum(future.exception() is not None for future in done)
    if failed:
        log(f"Pub/Sub has not taken {failed} messages that a task sent")


class PubSubSetup(Setup):
    name = "pubsub"
    broker_class = ".pubsub.broker:PubSubBroker"
    layout_options: ClassVar = {"queue_name_prefix": "kombu-"}

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (GoogleAPIError, GoogleAuthError, concurrent.futures.TimeoutError)

    def longest_eta_hold(self, options: dict[str, Any]) -> float:
        # A message expires that long after it was published, even while it is held.
        return float(options.get("expiration_seconds") or 24 * 3600) / 4

    def prepare(self, app: Any, feature: Feature) -> None:
        feature.require(PubSubModule, PubSubSideChannel)
        if detect_environment() == "gevent":
            # Otherwise each pull holds up every greenlet for as long as it waits.
            from grpc.experimental.gevent import init_gevent

            init_gevent()
        feature.patch(
            PubSubModule.publisher_class, gcpubsub, lambda _, *a, **k: _Publisher(*a, **k)
        )
        signals.task_prerun.connect(_on_task_start, weak=False)
        signals.task_postrun.connect(_on_task_end, weak=False)

    def adapt_side_channel(self, channel: Any, feature: Feature) -> None:
        _SideChannel(channel, feature)


class _SideChannel:
    def __init__(self, channel: Any, feature: Feature) -> None:
        self._channel = channel
        self._targets: dict[str, tuple[str, str]] = {}
        channel.wait_time_seconds = DEADLINE_SECONDS
        feature.patch(PubSubSideChannel.put, channel, self._put)
        feature.patch(PubSubSideChannel.new_queue, channel, self._create)
        feature.patch(PubSubSideChannel.size, channel, self._count)

    def _put(self, _original: Any, queue: str, message: Any, **_: Any) -> None:
        """kombu would take the queue's name for its routing key, which its filter may not pass."""
        channel = self._channel
        if queue not in self._targets:
            found = channel.subscriber.get_subscription(
                subscription=self._path_of(queue), timeout=DEADLINE_SECONDS
            )
            key = found.filter.partition('"')[2].rpartition('"')[0] if found.filter else queue
            self._targets[queue] = (found.topic, key)
        topic, key = self._targets[queue]
        sent = channel.publisher.publish(
            topic, dumps(message).encode(), routing_key=key, timeout=DEADLINE_SECONDS
        )
        sent.result(DEADLINE_SECONDS)

    def _create(self, _original: Any, queue: str, **_: Any) -> None:
        """kombu's own subscription would expire after a day without a reader."""
        channel, path = self._channel, self._path_of(queue)
        name = channel.entity_name(queue)
        subscriptions = PubSubChannel(channel).subscriptions
        if name in subscriptions:
            return
        topic = channel.publisher.topic_path(channel.project_id, name)
        with contextlib.suppress(AlreadyExists):
            channel.publisher.create_topic(name=topic, timeout=_PUBLISH_SECONDS / 4)
        subscription = {
            "name": path,
            "topic": topic,
            "ack_deadline_seconds": 60,
            "expiration_policy": {},
            "message_retention_duration": {"seconds": _QUARANTINE_SECONDS},
        }
        with contextlib.suppress(AlreadyExists):
            channel.subscriber.create_subscription(subscription, timeout=_PUBLISH_SECONDS / 4)
        subscriptions[name] = gcpubsub.QueueDescriptor(name, topic, name, path)

    def _count(self, _original: Any, queue: str) -> int:
        """Pub/Sub has no count of messages, so this is as many as one pull shows."""
        subscriber, path = self._channel.subscriber, self._path_of(queue)
        try:
            found = subscriber.pull(
                subscription=path, max_messages=_MOST_PULLED, retry=None, timeout=DEADLINE_SECONDS
            ).received_messages
        except DeadlineExceeded:
            return 0
        if found:
            subscriber.modify_ack_deadline(
                subscription=path,
                ack_ids=[each.ack_id for each in found],
                ack_deadline_seconds=0,
                timeout=DEADLINE_SECONDS,
            )
        return len(found)

    def _path_of(self, queue: str) -> str:
        channel = self._channel
        return str(
            channel.subscriber.subscription_path(channel.project_id, channel.entity_name(queue))
        )
