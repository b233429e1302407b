"""How SQS names its queues, and for how long it lets a message be held."""

from __future__ import annotations

import contextlib
from typing import Any, ClassVar

from botocore.exceptions import ClientError

from ..setup import Setup

# The most that SQS allows. Its default is four days.
_RETENTION = {"MessageRetentionPeriod": str(14 * 24 * 3600)}


class SqsSetup(Setup):
    name = "sqs"
    broker_class = ".sqs.broker:SqsBroker"
    layout_options: ClassVar = {"queue_name_prefix": ""}

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (ClientError,)

    def declare_quarantine(self, channel: Any, name: str) -> int:
        count, queue = super().declare_quarantine(channel, name), channel.canonical_queue_name(name)
        if not channel.predefined_queues:
            client = channel.sqs(queue=queue)
            with contextlib.suppress(ClientError):
                url = client.get_queue_url(QueueName=queue)["QueueUrl"]
                client.set_queue_attributes(QueueUrl=url, Attributes=_RETENTION)
        return count

    def ack_seconds(self, app: Any, options: dict[str, Any]) -> float:
        return 12 * 3600
