import random
import time

import pytest
from celery.worker import state

from celery_operator_probe.delivery import Part
from celery_operator_probe.health.health import Health
from celery_operator_probe.health.rules import Children, Mending, Pulse
from celery_operator_probe.shutdown.shutdown import Shutdown


@pytest.mark.parametrize(("stalled", "reconnects"), [(-1, False), (30, False), (30.1, True)])
def test_a_stalled_worker_reconnects_after_three_times_mend_after(stalled, reconnects):
    assert Mending(mend_after=10).should_reconnect(stalled) is reconnects


@pytest.mark.parametrize(
    ("mend_after", "checks", "resumed_at"),
    [
        pytest.param(10, {0: False, 99: False}, [], id="nothing is missing"),
        pytest.param(10, {0: True, 9.9: True, 10: True}, [10], id="missing for long enough"),
        pytest.param(10, {0: True, 5: False, 6: True, 15: True, 16: True}, [16], id="it came back"),
        pytest.param(10, {0: True, 10: True, 11: True, 20: True, 21: True}, [10, 21], id="twice"),
        pytest.param(0, {0: True, 1: True}, [1], id="never at first sight"),
    ],
)
def test_a_missing_consumer_is_resumed(mend_after, checks, resumed_at):
    mending, resumed = Mending(mend_after), []
    for now, missing in checks.items():
        if mending.should_resume(now, missing=missing):
            resumed.append(now)
            mending.note_resumed()
        assert mending.lacks_consumer is (missing and now not in resumed)
    assert resumed == resumed_at


def test_a_resume_that_failed_is_due_again_at_once():
    mending = Mending(mend_after=10)
    assert [mending.should_resume(now, missing=True) for now in (0, 10, 11)] == [False, True, True]
    assert mending.lacks_consumer


@pytest.mark.parametrize(
    ("stuck_after", "now", "silent"),
    [(300, 129.9, False), (300, 130, True), (20, 109.9, False), (20, 110, True)],
)
def test_a_loop_that_last_turned_at_100_falls_silent(stuck_after, now, silent):
    pulse = Pulse(0, stuck_after)
    pulse.note_turn(100)
    assert pulse.is_silent(now) is silent


def test_a_task_that_holds_the_loop_is_no_silence():
    pulse = Pulse(0, stuck_after=300)
    assert not pulse.may_be_stuck(1000, busy=True)
    assert (pulse.is_silent(1029.9), pulse.is_silent(1030)) == (False, True)


def watch(broker=lambda _: "answers", busy=(), turns=(), seconds=1000):
    """Looks once a second, with stuck_after 200. Returns when it tried and when it was stuck."""
    pulse, reaching, tries, stuck = Pulse(0, stuck_after=200), False, [], []
    for now in range(seconds):
        if now in turns:
            pulse.note_turn(now)
        if not pulse.may_be_stuck(now, busy=now in busy):
            continue
        if not reaching and pulse.take_reach(now):
            reaching = True
            tries.append(now)
        if pulse.is_stuck(now):
            stuck.append(now)
        if reaching and broker(now) != "hangs":
            reaching = False
            pulse.note_reach(now, answered=broker(now) == "answers")
    return tries, stuck


def but(trouble, start, end):
    return lambda now: trouble if start <= now < end else "answers"


@pytest.mark.parametrize(
    ("story", "stuck"),
    [
        pytest.param({}, range(200, 1000), id="still, beside a broker that answers"),
        pytest.param({"turns": range(1000)}, [], id="the loop turns"),
        pytest.param({"busy": range(1000)}, [], id="a task runs"),
        pytest.param({"turns": [199]}, range(399, 1000), id="a turn starts it afresh"),
        pytest.param({"busy": [199]}, range(399, 1000), id="so does a task"),
        pytest.param({"turns": [900]}, range(200, 900), id="a turn clears it"),
        pytest.param({"broker": but("refuses", 0, 1000)}, [], id="the broker is away"),
        pytest.param({"broker": but("refuses", 0, 500)}, range(600, 1000), id="it comes back"),
        pytest.param({"broker": but("refuses", 190, 191)}, range(300, 1000), id="one refusal"),
        pytest.param({"broker": but("hangs", 110, 1000)}, [], id="a try hangs"),
        pytest.param({"broker": but("hangs", 110, 170)}, range(200, 1000), id="a slow try"),
        pytest.param({"broker": but("hangs", 110, 171)}, range(271, 1000), id="too slow a try"),
    ],
)
def test_when_a_worker_is_stuck(story, stuck):
    assert watch(**story)[1] == list(stuck)


def test_the_broker_is_tried_only_for_a_suspect_and_not_too_often():
    assert watch(seconds=131)[0] == [100, 110, 120, 130]


def test_whatever_happens_no_worker_is_stuck_before_stuck_after():
    chance, verdicts = random.Random(2), 0
    for _ in range(60):
        busy, turns = (set(chance.sample(range(1000), 2)) for _ in range(2))
        start = chance.randrange(1000)
        broker = but(chance.choice(["refuses", "hangs"]), start, start + chance.randrange(200))
        for now in watch(broker, busy, turns)[1]:
            verdicts += 1
            assert now - max(at for at in {0, *busy, *turns} if at <= now) >= 200
    assert verdicts


@pytest.mark.parametrize(
    ("change", "restarts"),
    [
        ({}, True),
        ({"stuck": False}, False),
        ({"health_failed": True}, False),
        ({"active_in_celery": True}, False),
        ({"draining": True}, False),
    ],
)
def test_needs_restart(bench, change, restarts):
    worker = bench()
    worker.turn()
    worker.core.pool.can_run = lambda: not change.get("stuck", True)
    if change.get("active_in_celery"):
        state.active_requests.add(worker)
    worker.core.is_draining = change.get("draining", False)
    health = worker.core.parts.get(Health)
    for seconds in (1, 301):
        # The loop turns, so only the pool's children are missing.
        worker.turn(seconds)
        health.watch(time.monotonic() + seconds)
    if change.get("health_failed"):
        worker.features["health"].take_out(KeyError())
    assert worker.report()["stuck"] is restarts


@pytest.mark.parametrize(
    ("facts", "phase"),
    [
        (set(), "Starting"),
        ({"consuming"}, "Starting"),
        ({"has_consumed"}, "NotConsuming"),
        ({"has_consumed", "consuming"}, "Consuming"),
        ({"draining"}, "Draining"),
        ({"draining", "has_consumed", "consuming"}, "Draining"),
        ({"draining", "drained"}, "Drained"),
    ],
)
def test_phase(bench, facts, phase):
    worker = bench()
    if "has_consumed" in facts:
        worker.turn()
        worker.core.parts.call(Part.watch, time.monotonic())
    if "consuming" not in facts:
        worker.core.on_disconnected()
    if "draining" in facts:
        worker.core.parts.get(Shutdown).begin()
    if "drained" in facts:
        worker.core.parts.get(Shutdown).finish()
    assert worker.report()["phase"] == phase


@pytest.mark.parametrize(("tasks_hold_loop", "is_silent"), [(True, False), (False, True)])
def test_a_running_task_excuses_a_still_loop_only_if_it_can_hold_it(tasks_hold_loop, is_silent):
    pulse = Pulse(0, stuck_after=300)
    pulse.may_be_stuck(30, busy=True)
    assert pulse.is_silent(30, tasks_hold_loop=tasks_hold_loop) is is_silent


@pytest.mark.parametrize(
    ("seconds", "missing", "stuck"), [(29, False, False), (30, True, False), (300, True, True)]
)
def test_a_pool_with_no_children(seconds, missing, stuck):
    children = Children(stuck_after=300)
    for now, any_up in [(1, False), (500, True), (1000, False), (1000 + seconds, False)]:
        children.note(now, any_up=any_up)
    assert (children.are_missing(now), children.are_stuck(now)) == (missing, stuck)
