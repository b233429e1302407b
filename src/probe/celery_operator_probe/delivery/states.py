"""The states of a delivery, and the moves between them."""

from __future__ import annotations

from typing import Literal

State = Literal["Received", "Held", "Offered", "Running", "Settling", "Settled"]

TRANSITIONS: dict[State, tuple[State, ...]] = {
    # Celery has the message, and has not passed it on. An app's own code may run it from here.
    "Received": ("Held", "Offered", "Running", "Settling", "Settled"),
    # It takes no slot. It has a Reason, which may change.
    "Held": ("Held", "Offered", "Settling", "Settled"),
    # It has been given to the pool, and takes a slot. A result can overtake the news of its start.
    "Offered": ("Running", "Settling", "Settled"),
    "Running": ("Settling", "Settled"),
    # The probe has taken it from Celery, and is requeueing or failing it.
    "Settling": ("Settled",),
    "Settled": (),
}

Reason = Literal["eta", "rateLimit", "strategy", "unknownTask", "chore", "slot", "pause", "drain"]

HELD_BY_CELERY: tuple[Reason, ...] = ("eta", "rateLimit")
"""In Celery's timer or token bucket, which pass the task on when its time has come."""
HELD_BY_POLICY: tuple[Reason, ...] = ("slot", "pause", "drain")
"""The task is due, and waits for Admission."""

Outcome = Literal[
    "succeeded", "ignored", "failed", "rejected", "revoked", "retried",
    # The task raised Reject(requeue=True).
    "returned",
    # The probe sent a task that had begun to run again, or failed it at a drain's deadline.
    "requeued", "abandoned",
    # The task never began here. Either the probe requeued it, or its connection went.
    "handedBack", "dropped",
]  # fmt: skip
