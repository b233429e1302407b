import math
import random

import pytest

from celery_operator_probe.delivery.renewal import renewal_seconds
from celery_operator_probe.recovery import rules


@pytest.mark.parametrize(
    ("deaths", "may_repeat", "slots", "verdict"),
    [
        (0, False, 4, "run"),
        (1, False, 4, "fail"),
        (1, True, 4, "runAlone"),
        (1, True, 500, "run"),
        (2, True, 500, "runAlone"),
        (3, True, 4, "setAside"),
        (9, False, 4, "setAside"),
    ],
)
def test_verdict(deaths, may_repeat, slots, verdict):
    assert rules.judge(deaths=deaths, max_attempts=3, may_repeat=may_repeat, slots=slots) == verdict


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
