"""One record for each message that the worker holds, how it gets into the pool, and how it ends."""

from .admission import Admission
from .core import Core
from .delivery import Delivery
from .parts import Hold, Part, Settle, Verdict
from .settler import Settler

__all__ = ["Admission", "Core", "Delivery", "Hold", "Part", "Settle", "Settler", "Verdict"]
