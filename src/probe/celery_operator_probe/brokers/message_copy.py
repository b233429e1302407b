"""A message apart from its delivery, to be stored or published again."""

from __future__ import annotations

import base64
from typing import Any, NamedTuple

from kombu.utils.json import dumps, loads

from ..contract import DEATHS_HEADER

HANDED_BACK = "celery_operator_handed_back"
"""A header of a copy, or a field of an envelope: a worker has handed this task back."""
ORIGIN_HEADER = "celery_operator_origin"
"""The original's delivery_info, since a copy goes straight to its queue and arrives as new."""
UNKNOWN_SINCE_HEADER = "celery_operator_unknown_since"
"""When a worker first found that its app lacks the task, in seconds since the epoch."""
REPLAYED_HEADER = "celery_operator_replayed"
"""When the task left a quarantine. Its earlier deaths and its stored failure no longer count."""
OUR_HEADERS = frozenset(
    (DEATHS_HEADER, HANDED_BACK, ORIGIN_HEADER, REPLAYED_HEADER, UNKNOWN_SINCE_HEADER)
)

# Those of all brokers, as a transport ignores what it does not know. RabbitMQ would refuse a copy
# with the user_id of another login.
_KEPT_PROPERTIES = (
    *("correlation_id", "reply_to", "priority", "delivery_mode", "expiration"),
    *("message_id", "timestamp", "type", "app_id", "MessageGroupId"),
)
# kombu has decompressed the body, and a copy begins with no deliveries.
_DROPPED_HEADERS = ("compression", "x-delivery-count", "x-acquired-count")


def as_sent(message: Any) -> Any:
    """Has the `headers` and `delivery_info` that came from the broker. The app sees others."""
    return getattr(message, "probe_as_sent", message)


def our_headers(message: Any) -> dict[str, Any]:
    return {k: v for k, v in as_sent(message).headers.items() if k in OUR_HEADERS}


def origin_of(headers: dict[str, Any]) -> dict[str, Any]:
    origin = headers.get(ORIGIN_HEADER)
    if not isinstance(origin, dict):
        return {}
    return {k: origin[k] for k in ("exchange", "routing_key", "redelivered") if k in origin}


class MessageCopy(NamedTuple):
    queue: str
    body: bytes
    content_type: str | None
    content_encoding: str | None
    headers: dict[str, Any]
    properties: dict[str, Any]

    @staticmethod
    def of(message: Any, queue: str) -> MessageCopy:
        body, properties, info = message.body, message.properties, message.delivery_info
        headers = dict(as_sent(message).headers)
        for name in _DROPPED_HEADERS:
            headers.pop(name, None)
        route = {
            "exchange": info.get("exchange") or "",
            "routing_key": info.get("routing_key") or "",
        }
        mark = {"redelivered": True} if info.get("redelivered") else {}
        headers[ORIGIN_HEADER] = {**route, **origin_of(headers), **mark}
        return MessageCopy(
            queue,
            body.encode() if isinstance(body, str) else bytes(body),
            message.content_type,
            message.content_encoding,
            headers,
            {name: properties[name] for name in _KEPT_PROPERTIES if name in properties},
        )

    def with_headers(self, changes: dict[str, Any]) -> MessageCopy:
        """A value of None removes that header."""
        kept = {key: value for key, value in self.headers.items() if key not in changes}
        added = {key: value for key, value in changes.items() if value is not None}
        return self._replace(headers={**kept, **added})

    def with_properties(self, **changes: Any) -> MessageCopy:
        return self._replace(properties={**self.properties, **changes})

    def with_redelivered(self, redelivered: bool) -> MessageCopy:
        """What its task will find in delivery_info."""
        origin = {**origin_of(self.headers), "redelivered": redelivered}
        return self.with_headers({ORIGIN_HEADER: origin})

    def to_json(self) -> str:
        return str(dumps({**self._asdict(), "body": base64.b64encode(self.body).decode()}))

    @staticmethod
    def from_json(text: str | bytes) -> MessageCopy:
        fields = loads(text)
        return MessageCopy(**{**fields, "body": base64.b64decode(fields["body"])})
