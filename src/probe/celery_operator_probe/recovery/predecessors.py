"""Settles what this pod's earlier workers were running as they died, from their journals."""

from __future__ import annotations

import contextlib
import json
import math
import os
import time
from functools import partial

from ..brokers.message_copy import MessageCopy
from ..contract import DEATHS_HEADER, Report
from ..delivery import Core, Part
from .chores import Chores
from .deaths import Deaths
from .journal import Entry, Journal, journals_of_the_dead
from .lost import LostTasks
from .recorder import Recorder

_DAY_SECONDS = 24 * 3600.0
# An acknowledged message comes again only if the ack was still on its way, and then soon.
_ACK_SECONDS = 600.0
_RECEIPTS = "receipts"
_RECEIPTS_SECONDS = 0.5
_MOST_RECEIPTS = 2000


def _copy_in(entry: Entry) -> MessageCopy:
    queue, *rest = entry.fields["copy"]
    return MessageCopy(queue, entry.body, *rest)


class Predecessors(Part):
    feature_name = "recovery"

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self._recorder = core.parts.get(Recorder)
        self._untried: set[Journal] = set()
        self._next_receipts = 0.0
        deaths, chores = core.parts.get(Deaths), core.parts.get(Chores)
        has_news = False
        for journal in journals_of_the_dead(self._recorder.journal):
            runs = [e.fields for e in journal.entries().values() if e.fields["kind"] != "waiting"]
            lasting = {
                run["identity"]: _ACK_SECONDS if run.get("acknowledged") else _DAY_SECONDS
                for run in runs
                if run["identity"]
            }
            # Before the first fetch, which may well bring the task that killed that worker.
            deaths.remember(journal.instance, lasting, alone=len(runs) == 1)
            has_news = has_news or _DAY_SECONDS in lasting.values()
            self._untried.add(journal)
        if has_news:
            chores.add(deaths.share)
        for journal in self._untried:
            chores.add(partial(self._settle, journal))

    def watch(self, now: float) -> None:
        """Where no operator can return a dead worker's waiting tasks, the next worker does."""
        core = self.core
        if now < self._next_receipts or not core.has_connected:
            return
        self._next_receipts, broker = now + _RECEIPTS_SECONDS, core.broker
        if broker.receipts_expire:
            receipts = map(broker.receipt_of, core.deliveries.unacknowledged()[:_MOST_RECEIPTS])
            path = os.path.join(self._recorder.journal.folder, _RECEIPTS)
            with open(f"{path}.new", "w") as file:
                # A hold is renewed after a third of its time.
                json.dump([time.time() + broker.hold_seconds / 2, list(receipts)], file)
            os.replace(f"{path}.new", path)

    def describe(self, report: Report, now: float) -> None:
        if self._untried:
            report["recovery"]["settling"] = True

    def _settle(self, journal: Journal) -> None:
        try:
            self._settle_originals(journal)
            self._settle_lost(journal)
            journal.delete()
        finally:
            self._untried.discard(journal)

    def _settle_originals(self, journal: Journal) -> None:
        """Leaves in the journal only the tasks that the broker will not deliver again."""
        broker, path = self.core.broker, os.path.join(journal.folder, _RECEIPTS)
        valid_until, waiting = math.inf, []
        with contextlib.suppress(FileNotFoundError), open(path) as file:
            valid_until, waiting = json.load(file)
        # Once its hold has run out, the broker has given a message to someone else.
        is_valid = time.time() < valid_until
        for key, entry in journal.entries().items():
            run, copy = entry.fields, _copy_in(entry)
            receipt = run["receipt"] if is_valid else None
            waiting = [each for each in waiting if each != receipt]
            if run["kind"] == "waiting" or not broker.keeps_unacknowledged:
                if run["kind"] != "early":
                    self._publish(copy)
                    journal.end(key)
            elif run["kind"] == "early" and receipt:
                broker.settle_receipts([receipt], delete=True)
            elif not run.get("acknowledged") or run["kind"] == "late":
                if receipt and not run.get("acknowledged"):
                    self._return_with_death(receipt, copy)
                journal.end(key)
        if waiting and is_valid:
            broker.settle_receipts(waiting, delete=False)
        with contextlib.suppress(FileNotFoundError), open(path, "r+") as file:
            file.write(json.dumps([valid_until, []]))
            file.truncate()

    def _return_with_death(self, receipt: object, copy: MessageCopy) -> None:
        broker = self.core.broker
        if broker.note_death(receipt, copy.headers[DEATHS_HEADER]):
            return
        if copy.body:
            self.core.side.publish([copy])
        broker.settle_receipts([receipt], delete=bool(copy.body))

    def _publish(self, copy: MessageCopy) -> None:
        if copy.body:
            self.core.side.publish([copy])
        else:
            self.core.parts.get(LostTasks).settle(copy, may_repeat=False)

    def _settle_lost(self, journal: Journal) -> None:
        lost, entries = self.core.parts.get(LostTasks), journal.entries()
        with self._recorder.records.claim(journal.instance) as claim:
            for key in (claim or {}).keys() - entries.keys():
                # Its task had ended.
                (claim or {})[key].delete()
            for key, entry in entries.items():
                stored = (claim or {}).get(key)
                # If the copies are gone, the operator has had another worker settle them.
                if claim is not None or not entry.fields.get("copied"):
                    copy = stored.copy if stored else _copy_in(entry)
                    lost.settle(copy, may_repeat=self.core.config.requeue_lost)
                journal.end(key)
                if stored:
                    stored.delete()
