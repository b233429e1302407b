"""A task that is acknowledged late stays in its partition, so its deaths are committed with it."""

from __future__ import annotations

from ..custody import Run
from ..volume import VolumeCustody
from .broker import KafkaBroker, place_of


class KafkaCustody(VolumeCustody):
    is_cheap = False

    def keep(self, run: Run) -> None:
        assert isinstance(self._broker, KafkaBroker)
        commits, place = self._broker.commits_of(run.message), place_of(run.message)
        if run.acknowledged:
            super().keep(run)
            # At once, or a death would bring it back both from the volume and from Kafka.
            commits.finish(place, waits=True)
        else:
            commits.note_start(place, run.deaths + 1)
