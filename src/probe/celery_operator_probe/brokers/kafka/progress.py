"""Which records of a partition are finished, where Kafka itself keeps only one offset.

That offset is the first unfinished record's. The rest is a stored format, in the text that is
committed with it. The operator's kafka/note.ts reads it too.

  celery-operator:v1 BEAT RUNS DEATHS

RUNS counts records from the offset on: so many unfinished, so many finished, and so on. BEAT
changes while a worker has the partition, and is "-" once it has let go. DEATHS is "-", or pairs of
a distance from the offset and a count, as in "0:1,7:2".
"""

from __future__ import annotations

import re
from collections import deque

from ...contract import KAFKA_NOTE_PREFIX

_NOTE = re.compile(rf"{KAFKA_NOTE_PREFIX} \S+ (\d+(?:,\d+)*) (-|\d+:\d+(?:,\d+:\d+)*)")
# Together they stay below the 4096 bytes of Kafka's offset.metadata.max.bytes.
_LONGEST_RUNS = 3000
_LONGEST_DEATHS = 900
_MOST_INHERITED = 1_000_000


class Progress:
    def __init__(self, offset: int = -1, note: str | None = None) -> None:
        """From the last commit. The offset is negative if there is none."""
        self.deaths: dict[int, int] = {}
        """By offset, for records that are not finished."""
        self._unfinished: set[int] = set()
        self._next = self._expected = offset
        runs, deaths = _parse(note or "") if offset >= 0 else ([], {})
        for index, length in enumerate(runs):
            if index % 2 == 0:
                self._unfinished.update(range(self._next, self._next + length))
            self._next += length
        self.deaths = {offset + distance: count for distance, count in deaths.items()}
        self._unread = deque(sorted(self._unfinished))

    @property
    def has_unfinished(self) -> bool:
        return bool(self._unfinished)

    def note_read(self, offset: int) -> bool:
        """Returns whether the record is still to be done."""
        if offset < self._expected:
            # The log was cut short, and what now has these offsets is new.
            self._unfinished = {each for each in self._unfinished if each < offset}
            self._unread.clear()
            self._next = offset
        self._expected = offset + 1
        while self._unread and self._unread[0] <= offset:
            passed = self._unread.popleft()
            if passed < offset:
                # Retention has deleted it.
                self.note_finished(passed)
        if offset >= self._next:
            self._next = offset + 1
            self._unfinished.add(offset)
        return offset in self._unfinished

    def note_finished(self, offset: int) -> None:
        self._unfinished.discard(offset)
        self.deaths.pop(offset, None)

    def absorb(self, earlier: Progress) -> None:
        """Takes in what this worker finished and could not commit. Call it before any read."""
        kept = {at for at in self._unfinished if at >= earlier._next or at in earlier._unfinished}
        self._unfinished = kept | {at for at in earlier._unfinished if at >= self._next}
        self._next = max(self._next, earlier._next)
        self._unread = deque(sorted(self._unfinished))

    def commit(self, beat: str | None) -> tuple[int, str] | None:
        """The offset and its note. Finished records that do not fit in the note run again."""
        unfinished = sorted(self._unfinished)
        first = unfinished[0] if unfinished else self._next
        if first < 0:
            return None
        runs = [0]
        end = first
        for offset in unfinished:
            if offset > end:
                runs += [offset - end, 0]
            runs[-1] += 1
            end = offset + 1
        runs.append(self._next - end)
        deaths = [f"{at - first}:{n}" for at, n in self.deaths.items() if n and at >= first]
        runs_text = _fitting([str(run) for run in runs], _LONGEST_RUNS)
        return (
            first,
            f"{KAFKA_NOTE_PREFIX} {beat or '-'} {runs_text} {_fitting(deaths, _LONGEST_DEATHS)}",
        )


def _fitting(items: list[str], longest: int) -> str:
    text = ",".join(items)
    return (text if len(text) <= longest else text[: longest + 1].rpartition(",")[0]) or "-"


def _parse(note: str) -> tuple[list[int], dict[int, int]]:
    found = _NOTE.fullmatch(note)
    runs = [int(run) for run in found[1].split(",")] if found else []
    if not found or sum(runs[::2]) > _MOST_INHERITED:
        return [], {}
    pairs = (pair.split(":") for pair in found[2].split(",") if pair != "-")
    return runs, {int(distance): int(count) for distance, count in pairs}
