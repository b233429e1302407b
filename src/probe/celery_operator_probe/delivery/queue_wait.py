"""How long a task has waited, by the send time that its producer may have stamped on it."""

from __future__ import annotations

from typing import Any

from ..contract import SENT_AT_HEADER

# A send time that is further off than this is in another unit, or is no time at all.
_MOST_CLOCK_SKEW_SECONDS = 3600
_LONGEST_WAIT_SECONDS = 366 * 86400


def waiting_since(headers: dict[str, Any], eta: float, now: float) -> float | None:
    """Seconds since the epoch. A task does not wait before its ETA."""
    try:
        sent_at = float(headers[SENT_AT_HEADER])
    except (TypeError, ValueError, OverflowError):
        return None
    if not now - _LONGEST_WAIT_SECONDS < sent_at < now + _MOST_CLOCK_SKEW_SECONDS:
        return None
    # A retry is sent with the first attempt's headers.
    if headers.get("retries") and not eta:
        return None
    return max(sent_at, eta)
