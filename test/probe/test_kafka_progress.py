"""What a commit says of a partition, and what the next worker makes of it."""

import json
import random
from pathlib import Path

import pytest

from celery_operator_probe.brokers.kafka.progress import Progress

FORMATS = json.loads((Path(__file__).parent / "fixtures/stored-formats.json").read_text())


def due_in(progress, offsets):
    return [offset for offset in offsets if progress.note_read(offset)]


@pytest.mark.parametrize("case", FORMATS["kafkaNotes"])
def test_the_stored_format(case):
    progress = Progress()
    due_in(progress, case["read"])
    for offset in case["finished"]:
        progress.note_finished(offset)
    deaths = {int(offset): count for offset, count in case.get("deaths", {}).items()}
    progress.deaths.update(deaths)
    assert progress.commit("ab") == (case["offset"], case["note"])

    following = Progress(case["offset"], case["note"])
    left = [offset for offset in case["read"] if offset not in case["finished"]]
    assert due_in(following, [each for each in case["read"] if each >= case["offset"]]) == left
    assert following.deaths == deaths


@pytest.mark.parametrize(
    "note", [None, "", "3,2", "celery-operator:v2 - 0,9 -", "celery-operator:v1 - 9999999999,1 -"]
)
def test_after_any_other_commit_all_is_due(note):
    assert due_in(Progress(5, note), range(5, 9)) == [5, 6, 7, 8]


def test_nothing_is_committed_before_anything_is_known():
    assert Progress(-1001, None).commit("ab") is None


def test_a_record_that_retention_has_deleted_holds_nothing_back():
    progress = Progress(5, "celery-operator:v1 - 2,3 0:1")
    assert due_in(progress, [9, 10]) == [10]
    assert progress.commit(None) == (10, "celery-operator:v1 - 1,0 -")


def test_records_in_a_log_that_was_cut_short_are_new():
    assert due_in(Progress(5, "celery-operator:v1 - 1,9 -"), range(3, 8)) == [3, 4, 5, 6, 7]


@pytest.mark.parametrize("seed", range(30))
def test_workers_in_turn_finish_each_record_once(seed):
    chance = random.Random(seed)
    commit, finished = (-1, None), []
    while len(finished) < 200:
        progress = Progress(*commit)
        for offset in due_in(progress, range(max(commit[0], 0), chance.randint(1, 260))):
            if offset < 200 and chance.random() < 0.5:
                progress.note_finished(offset)
                finished.append(offset)
        commit = progress.commit(None) or commit
    assert sorted(finished) == list(range(200))


def test_a_note_that_does_not_fit_costs_repeats_and_loses_nothing():
    progress = Progress()
    for offset in due_in(progress, range(10_000)):
        if offset % 2:
            progress.note_finished(offset)
        else:
            progress.deaths[offset] = 1
    offset, note = progress.commit("abcdef")
    assert len(note) <= 4096

    due = due_in(Progress(offset, note), range(10_000))
    assert set(due) >= set(range(0, 10_000, 2))
    assert due[:700] == list(range(0, 1400, 2))


@pytest.mark.parametrize("seed", range(30))
def test_what_could_not_be_committed_counts_with_what_another_worker_did(seed):
    chance = random.Random(seed)
    ours, theirs, finished = Progress(0), Progress(0), set()
    for progress in (ours, theirs):
        for offset in due_in(progress, range(chance.randint(0, 40))):
            if chance.random() < 0.6:
                progress.note_finished(offset)
                finished.add(offset)
    offset, note = theirs.commit(None)
    again = Progress(offset, note)
    again.absorb(ours)
    assert due_in(again, range(offset, 50)) == sorted(set(range(50)) - finished)
