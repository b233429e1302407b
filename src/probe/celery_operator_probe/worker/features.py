"""Every part of the probe. Their hooks are called in this order."""

from __future__ import annotations

from ..delivery import Admission, Core, Part, Settler
from ..delivery.adapters import BrokerAdapter, PoolAdapter, Shortcuts
from ..delivery.intake import Intake
from ..delivery.reconnects import Reconnects
from ..delivery.renewal import Renewal
from ..delivery.requests import Requests
from ..delivery.strategies import Strategies
from ..health.health import Health
from ..policies.drain import Drain
from ..policies.far_etas import FarEtas
from ..policies.memory import MemoryGuard
from ..policies.pause import Pause
from ..policies.prefetch import AdaptivePrefetch
from ..policies.slots import FreeSlot, GrowingSlots, InOrder
from ..policies.suspects import Suspects
from ..policies.trial import Trial
from ..policies.unknown_tasks import UnknownTasks
from ..recovery.chores import Chores
from ..recovery.copier import Copier
from ..recovery.deaths import Deaths
from ..recovery.lost import LostTasks
from ..recovery.mingle import BackgroundMingle
from ..recovery.notices import Notices
from ..recovery.outcomes import Outcomes
from ..recovery.predecessors import Predecessors
from ..recovery.quarantine import Quarantine
from ..recovery.recorder import Recorder
from ..recovery.revocations import Revocations
from ..settings.checks import Checks
from ..settings.share_memory import ShareMemory
from ..shutdown.requests import ShutdownRequests
from ..shutdown.shutdown import Shutdown

PARTS: tuple[type[Part], ...] = (
    *(Settler, Admission, Intake, Requests, Strategies),
    *(PoolAdapter, Shortcuts, BrokerAdapter, Reconnects, Renewal),
    *(Shutdown, ShutdownRequests, Health, Checks, ShareMemory),
    *(Outcomes, Recorder, Copier, Deaths, Chores, Quarantine, LostTasks, Predecessors, Notices),
    *(Revocations, BackgroundMingle, UnknownTasks, FarEtas),
    # Admission asks these whether a task may start. The first objection counts.
    *(Drain, Pause, Trial, Suspects, InOrder, MemoryGuard, GrowingSlots, FreeSlot),
    AdaptivePrefetch,
)


def install_parts(core: Core) -> None:
    """Every name that a part needs is checked before the first patch goes in."""
    for part_class in PARTS:
        feature = core.features[part_class.feature_name]
        with feature.guard():
            feature.require(*part_class.needs)
    for part_class in PARTS:
        feature = core.features[part_class.feature_name]
        try:
            if feature.is_on and part_class.is_wanted(core.config):
                core.parts.add(part_class(core))
        except Exception as error:
            feature.take_out(error)
        core.features.undo_failed()
