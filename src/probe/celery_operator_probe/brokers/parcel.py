"""A message apart from its delivery, to be kept or published again."""

from __future__ import annotations

import base64
from typing import Any, NamedTuple

# Those of all brokers, as a transport ignores what it does not know.
_KEPT_PROPERTIES = (
    "correlation_id",
    "reply_to",
    "priority",
    "delivery_mode",
    "expiration",
    "MessageGroupId",
)
# kombu has decompressed the body, and a copy begins with no deliveries.
_DROPPED_HEADERS = ("compression", "x-delivery-count", "x-acquired-count")
HANDED_BACK_HEADER = "celery_operator_handed_back"
"""On a copy that takes the place of a redelivery."""


def is_redelivered(message: Any) -> bool:
    return bool(message.delivery_info.get("redelivered")) or HANDED_BACK_HEADER in message.headers


class Parcel(NamedTuple):
    queue: str
    body: bytes
    content_type: str | None
    content_encoding: str | None
    headers: dict[str, Any]
    properties: dict[str, Any]

    @staticmethod
    def of(message: Any, queue: str) -> Parcel:
        body, properties = message.body, message.properties
        return Parcel(
            queue,
            body.encode() if isinstance(body, str) else bytes(body),
            message.content_type,
            message.content_encoding,
            {key: value for key, value in message.headers.items() if key not in _DROPPED_HEADERS},
            {name: properties[name] for name in _KEPT_PROPERTIES if name in properties},
        )

    def with_headers(self, changes: dict[str, Any]) -> Parcel:
        """None removes one."""
        kept = {key: value for key, value in self.headers.items() if key not in changes}
        added = {key: value for key, value in changes.items() if value is not None}
        return self._replace(headers={**kept, **added})

    def with_priority(self, priority: int | None) -> Parcel:
        return self._replace(properties={**self.properties, "priority": priority or 0})

    def lasting(self) -> Parcel:
        """For a queue of ours, in which it must not expire."""
        return self._replace(properties={**self.properties, "expiration": None})

    def to_json(self) -> dict[str, Any]:
        return {**self._asdict(), "body": base64.b64encode(self.body).decode()}

    @staticmethod
    def from_json(fields: dict[str, Any]) -> Parcel:
        return Parcel(**{**fields, "body": base64.b64decode(fields["body"])})
