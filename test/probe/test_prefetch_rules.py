import random
from types import SimpleNamespace

import pytest

from celery_operator_probe.policies.prefetch_rules import Mode, room, surplus


def after(runtimes, multiplier=4):
    mode = Mode(multiplier)
    for seconds in runtimes:
        mode.note_finished(seconds)
        mode.update(0)
    return mode


@pytest.mark.parametrize(
    ("multiplier", "runtimes", "limited"),
    [
        pytest.param(4, [], True, id="at the start"),
        pytest.param(4, [0.25] * 7, True, id="seven short tasks"),
        pytest.param(4, [0.25] * 8, False, id="eight"),
        pytest.param(4, [0.26] * 8, True, id="not short enough"),
        pytest.param(4, [0.1] * 7 + [0.5] + [0.1] * 7, True, id="not in a row"),
        pytest.param(4, [0.1] * 8 + [1], False, id="a middling one changes nothing"),
        pytest.param(4, [0.1] * 8 + [1.01], True, id="a long one limits"),
        pytest.param(4, [0.1] * 8 + [2] + [0.1] * 8, False, id="and eight short ones undo that"),
        pytest.param(1, [1] * 8, False, id="a small window"),
        pytest.param(0, [0.01] * 8, False, id="an endless window"),
        pytest.param(0, [0.011] * 8, True, id="an endless window, not short enough"),
    ],
)
def test_runtimes_choose_the_mode(multiplier, runtimes, limited):
    assert after(runtimes, multiplier).limited is limited


@pytest.mark.parametrize(
    ("short_tasks", "now", "limited"), [(8, 104.9, True), (8, 105, False), (7, 200, True)]
)
def test_a_surplus_limits_at_once_and_for_a_while(short_tasks, now, limited):
    mode = after([0.1] * 8)
    mode.note_surplus(100)
    assert (mode.update(100), mode.limited) == (True, True)
    for _ in range(short_tasks):
        mode.note_finished(0.1)
    assert (mode.update(now), mode.limited) == (not limited, limited)


@pytest.mark.parametrize(
    ("slots", "running", "delayed", "waiting", "window", "expected"),
    [
        (4, 0, 0, 0, 16, 4),
        (4, 2, 0, 1, 16, 1),
        (4, 4, 0, 0, 16, 0),
        (4, 4, 0, 3, 16, -3),
        (4, 0, 12, 0, 16, 4),
        (4, 0, 13, 0, 16, 3),
        (4, 0, 14, 1, 16, 1),
        (4, 0, 16, 0, 16, 0),
        (4, 1, 1000, 0, 0, 3),
    ],
)
def test_room(slots, running, delayed, waiting, window, expected):
    assert room(slots, running, delayed, waiting, window) == expected


def waiting_since(times):
    return [SimpleNamespace(since=since) for since in times]


@pytest.mark.parametrize(
    ("times", "running", "expected"),
    [
        pytest.param([], 2, [], id="none waits"),
        pytest.param([9.1], 2, [], id="not for long"),
        pytest.param([9, 9.9], 2, [9, 9.9], id="for a second, and all behind it"),
        pytest.param([1, 2], 0, [], id="each has a slot"),
        pytest.param([1, 2, 3], 1, [2, 3], id="the first has a slot"),
        pytest.param([1, 9.5], 1, [], id="only the one with a slot is old"),
        pytest.param([1, 2], 3, [1, 2], id="more run than there are slots"),
    ],
)
def test_the_surplus_of_two_slots_at_10(times, running, expected):
    assert [task.since for task in surplus(waiting_since(times), 2, running, 10)] == expected


def test_a_worker_never_both_takes_and_gives_back():
    chance = random.Random(3)
    for _ in range(2000):
        slots, running, delayed, window = (chance.randrange(8) for _ in range(4))
        waiting = waiting_since(sorted(chance.uniform(7, 10) for _ in range(chance.randrange(8))))
        given = surplus(waiting, slots, running, 10)
        if given:
            assert room(slots, running, delayed, len(waiting), window) < 0
            assert running + len(waiting) - len(given) == max(slots, running)
