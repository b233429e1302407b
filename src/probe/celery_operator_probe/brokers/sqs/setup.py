"""How SQS names its queues, and for how long it lets a message be held."""

from __future__ import annotations

from typing import Any, ClassVar

from botocore.exceptions import ClientError

from ..setup import Setup


class SqsSetup(Setup):
    name = "sqs"
    broker_class = ".sqs.broker:SqsBroker"
    layout_options: ClassVar = {"queue_name_prefix": ""}

    def client_errors(self) -> tuple[type[Exception], ...]:
        return (ClientError,)

    def ack_seconds(self, app: Any, options: dict[str, Any]) -> float:
        return 12 * 3600
