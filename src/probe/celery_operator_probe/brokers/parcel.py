"""A message apart from its delivery, to be kept or published again."""

from __future__ import annotations

import base64
from typing import Any, NamedTuple

# Those of all brokers, as a transport ignores what it does not know.
_KEPT_PROPERTIES = ("correlation_id", "reply_to", "priority", "delivery_mode", "MessageGroupId")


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
            # kombu has decompressed the body.
            {key: value for key, value in message.headers.items() if key != "compression"},
            {name: properties[name] for name in _KEPT_PROPERTIES if name in properties},
        )

    def with_headers(self, changes: dict[str, Any]) -> Parcel:
        """None removes one."""
        kept = {key: value for key, value in self.headers.items() if key not in changes}
        added = {key: value for key, value in changes.items() if value is not None}
        return self._replace(headers={**kept, **added})

    def with_priority(self, priority: int | None) -> Parcel:
        return self._replace(properties={**self.properties, "priority": priority or 0})

    def to_json(self) -> dict[str, Any]:
        return {**self._asdict(), "body": base64.b64encode(self.body).decode()}

    @staticmethod
    def from_json(fields: dict[str, Any]) -> Parcel:
        return Parcel(**{**fields, "body": base64.b64decode(fields["body"])})
