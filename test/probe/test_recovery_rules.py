import math
import random

import pytest

from celery_operator_probe.delivery.renewal import renewal_seconds
from celery_operator_probe.recovery import rules


@pytest.mark.parametrize(
    ("deaths", "may_repeat", "verdict"),
    [
        (0, False, "run"),
        (1, False, "fail"),
        (1, True, "run"),
        (2, True, "runAlone"),
        (3, True, "fail"),
    ],
)
def test_verdict(deaths, may_repeat, verdict):
    assert rules.judge(deaths=deaths, max_attempts=3, may_repeat=may_repeat) == verdict


@pytest.mark.parametrize(
    ("shown", "ran_alone", "max_attempts", "deaths"),
    [
        (0, [], 3, 0),
        (1, [False], 3, 2),
        pytest.param(0, [False] * 5, 3, 2, id="a neighbour gets its last attempt"),
        (0, [False, False, True], 3, 3),
        (3, [False], 3, 3),
        (0, [False], 1, 1),
    ],
)
def test_remembered_deaths(shown, ran_alone, max_attempts, deaths):
    assert rules.count_deaths(shown, ran_alone, max_attempts) == deaths


def test_an_unknown_task_is_offered_seldom_and_fails_as_the_grace_ends():
    seeded = random.Random(1)
    for _ in range(200):
        grace = seeded.randint(1, 3600)
        longest = seeded.choice([30, 900, math.inf])
        waited, offers = 0, 0
        while waited < grace:
            hold = rules.unknown_hold_seconds(waited, grace, longest)
            assert 0 < hold <= min(longest, 60)
            waited, offers = waited + hold, offers + 1
        assert waited == grace
        assert offers <= 5 + grace / 30


@pytest.mark.parametrize(("hold", "renewal"), [(6, 2), (3600, 30), (math.inf, 30)])
def test_renewal(hold, renewal):
    assert renewal_seconds(hold) == renewal


@pytest.mark.parametrize(
    ("queue", "quarantine"),
    [("celery", "celery.quarantine"), ("orders.fifo", "orders.quarantine.fifo")],
)
def test_quarantine(queue, quarantine):
    assert rules.quarantine_of(queue) == quarantine
