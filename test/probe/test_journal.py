import os
import random

import pytest

from celery_operator_probe import contract
from celery_operator_probe.recovery.journal import Journal

MIB = 1024 * 1024


@pytest.fixture(autouse=True)
def volume(tmp_path, monkeypatch):
    monkeypatch.setenv(contract.RUN_DIRECTORY_VARIABLE, str(tmp_path))


def path_of(journal):
    return os.path.join(journal.folder, "journal")


@pytest.mark.parametrize("seed", range(5))
def test_the_next_worker_reads_what_has_not_ended_and_the_file_stays_small(seed):
    seeded, journal, model = random.Random(seed), Journal("a"), {}
    for step in range(2000):
        key = str(seeded.randrange(30))
        action = seeded.choice(["begin", "note", "end"])
        if action == "begin" and key not in model:
            body = b'\n["0",0,null]\n\xff' * seeded.randrange(3000)
            journal.begin(key, {"step": step, "text": "é\n"}, body)
            model[key] = ({"step": step, "text": "é\n"}, body)
        elif action == "note":
            journal.note(key, "copied", step % 2)
            model.get(key, [{}])[0]["copied"] = step % 2
        elif action == "end":
            journal.end(key)
            model.pop(key, None)
        assert not model or os.path.getsize(path_of(journal)) < 3 * MIB
    assert Journal("a").entries() == model


def test_a_death_within_a_write_spoils_only_that_record():
    journal = Journal("a")
    journal.begin("1", {}, b"first")
    journal.begin("2", {}, b"second")
    with open(path_of(journal), "rb+", buffering=0) as file:
        data = file.read()
        start, end = data.index(b'["2"'), data.index(b"second") + 6
        for unwritten in (start, *range(end - 1, start, -1)):
            os.pwrite(file.fileno(), b"\0", unwritten)
            assert Journal("a").entries() == {"1": ({}, b"first")}


def test_a_message_that_has_no_room_is_noted_without_its_body():
    journal = Journal("a")
    for key in "12":
        journal.begin(key, {"id": key}, bytes(3 * MIB))
    assert [(fields, len(body)) for fields, body in Journal("a").entries().values()] == [
        ({"id": "1"}, 3 * MIB),
        ({"id": "2"}, 0),
    ]


def test_on_a_full_volume_no_task_that_has_ended_stays_in_it():
    journal = Journal("a")
    journal.begin("1", {}, b"")
    journal.begin("2", {}, b"")
    journal._map = None
    os.symlink("/dev/full", f"{path_of(journal)}.new")
    with pytest.raises(OSError, match="No space"):
        journal.end("1")
    assert Journal("a").entries() == {}
    os.unlink(f"{path_of(journal)}.new")
    journal.begin("3", {}, b"")
    assert list(Journal("a").entries()) == ["2", "3"]
