"""A task that is acknowledged late stays in its partition, so its deaths are committed with it."""

from __future__ import annotations

from ..records import Run
from ..volume import VolumeRecords
from .broker import KafkaBroker, position_of


class KafkaRecords(VolumeRecords):
    is_cheap = False

    def write(self, run: Run) -> None:
        assert isinstance(self._broker, KafkaBroker)
        commits, position = self._broker.commits_of(run.message), position_of(run.message)
        if run.acknowledged:
            super().write(run)
            # Commit now, or a death would bring the task back both from the volume and from Kafka.
            commits.finish(position, waits=True)
        else:
            commits.note_start(position, run.deaths + 1)
