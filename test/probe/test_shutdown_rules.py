import math
import random

import pytest
from celery.worker import state

from celery_operator_probe.shutdown.rules import (
    Timeline,
    drain_request_age,
    is_being_deleted,
    may_repeat,
    read_sidecar_sigterm,
)
from celery_operator_probe.shutdown.shutdown import Shutdown


def begun(warn_before=0, stuck_after=300):
    """A drain that began at 100, with its deadline at 160."""
    timeline = Timeline(timeout=60, warn_before=warn_before, stuck_after=stuck_after)
    timeline.note_request(100)
    timeline.note_movement(100)
    return timeline


@pytest.mark.parametrize(("at", "deadline"), [(90, 150), (100, 160), (110, 160)])
def test_the_deadline_counts_from_the_earliest_request(at, deadline):
    timeline = begun()
    timeline.note_request(at)
    assert timeline.deadline == deadline


@pytest.mark.parametrize(
    "turns",
    [
        pytest.param([(101, True, "wait"), (101, True, "finish")], id="idle for two turns"),
        pytest.param(
            [(101, True, "wait"), (102, False, "wait"), (103, True, "wait"), (104, True, "finish")],
            id="the two turns must be in a row",
        ),
        pytest.param([(159.9, False, "wait"), (160, False, "cut")], id="busy at the deadline"),
        pytest.param([(170, True, "wait"), (170, True, "finish")], id="idle past the deadline"),
        pytest.param([(159, True, "wait"), (160, False, "cut")], id="busy again at the deadline"),
        pytest.param(
            [(160, False, "cut"), (160, True, "wait"), (160, True, "finish")], id="after the cut"
        ),
    ],
)
def test_next_step(turns):
    timeline = begun()
    assert [(now, idle, timeline.next_step(now, idle=idle)) for now, idle, _ in turns] == turns


@pytest.mark.parametrize(
    ("warn_before", "looks", "warned_at"),
    [
        pytest.param(10, [149.9, 150, 151], [150], id="once, as soon as it is due"),
        pytest.param(10, [159.9], [159.9], id="late"),
        pytest.param(10, [160, 161], [], id="not once the deadline has come"),
        pytest.param(90, [100], [100], id="longer than the drain"),
        pytest.param(0, [100, 159.9, 160], [], id="not asked for"),
    ],
)
def test_warning(warn_before, looks, warned_at):
    timeline = begun(warn_before=warn_before)
    assert [now for now in looks if timeline.take_warning(now)] == warned_at


@pytest.mark.parametrize(
    ("now", "cut", "leave"),
    [(161.4, False, False), (161.5, True, False), (164.9, True, False), (165, True, True)],
)
def test_what_the_loop_leaves_undone_becomes_overdue(now, cut, leave):
    timeline = begun()
    assert (timeline.is_cut_overdue(now), timeline.is_exit_overdue(now)) == (cut, leave)


@pytest.mark.parametrize(
    ("stuck_after", "now", "busy", "shutting_down", "deadline"),
    [
        (300, 114.9, False, False, 160),
        (300, 115, False, False, 115),
        (300, 115, True, False, 160),
        (300, 115, False, True, 160),
        (300, 170, False, False, 160),
        (4, 103.9, False, False, 160),
        (4, 104, False, False, 104),
    ],
)
def test_a_still_loop_is_not_waited_for(stuck_after, now, busy, shutting_down, deadline):
    timeline = begun(stuck_after=stuck_after)
    timeline.note_watch(now, busy=busy, shutting_down=shutting_down)
    assert timeline.deadline == deadline


@pytest.mark.parametrize("sign_of_life", ["turn", "task"])
@pytest.mark.parametrize(("now", "deadline"), [(124.9, 160), (125, 125)])
def test_stillness_counts_from_the_last_sign_of_life(sign_of_life, now, deadline):
    timeline = begun()
    if sign_of_life == "turn":
        timeline.note_movement(110)
    else:
        timeline.note_watch(110, busy=True, shutting_down=False)
    timeline.note_watch(now, busy=False, shutting_down=False)
    assert timeline.deadline == deadline


@pytest.mark.parametrize(
    ("active", "failed", "tracked", "idle"),
    [
        (False, False, False, True),
        (False, False, True, False),
        (True, False, False, False),
        # A record that has failed is not believed, but Celery's own still is.
        (False, True, True, True),
        (False, True, False, True),
        (True, True, False, False),
    ],
)
def test_is_idle(bench, active, failed, tracked, idle):
    worker = bench(slots=1)
    if tracked:
        worker.receive("1")
        state.active_requests.clear()
    if failed:
        worker.features["reporting"].take_out(KeyError())
        worker.turn()
    if active:
        state.active_requests.add(worker)
    assert worker.core.parts.get(Shutdown).is_idle() is idle


@pytest.mark.parametrize(
    ("shared", "requeue", "acks_late", "started", "repeats"),
    [
        (True, False, False, True, False),
        (True, True, False, True, True),
        (True, False, True, True, True),
        (True, False, False, False, True),
        (False, True, True, False, False),
    ],
)
def test_may_repeat(shared, requeue, acks_late, started, repeats):
    verdict = may_repeat(shared=shared, requeue=requeue, acks_late=acks_late, started=started)
    assert verdict is repeats


@pytest.mark.parametrize(
    ("age", "deleted"), [(0, True), (79.9, True), (80, False), (math.inf, False)]
)
def test_a_request_to_drain_goes_stale(age, deleted):
    assert is_being_deleted(age, timeout=60) is deleted


@pytest.mark.parametrize(
    ("drain", "stopping", "age"),
    [(math.inf, math.inf, math.inf), (math.inf, 5.9, math.inf), (math.inf, 6, 6), (1, math.inf, 1)],
)
def test_a_prestop_that_no_sidecar_answers_becomes_a_request(drain, stopping, age):
    assert drain_request_age(drain, stopping) == age


@pytest.mark.parametrize(
    ("now", "own_at", "deleted", "is_pid_1", "meaning"),
    [
        (100, 98.1, False, True, "graceOver"),
        (102, 101.9, False, True, "graceOver"),
        (100, 98, False, True, "unclear"),
        (103, 102, False, True, "sidecarOnly"),
        (100, -math.inf, True, False, "graceOver"),
        (100, -math.inf, True, True, "unclear"),
        (102, -math.inf, False, False, "unclear"),
        (102.1, -math.inf, False, False, "sidecarOnly"),
        (102.1, -math.inf, True, True, "sidecarOnly"),
    ],
)
def test_a_sigterm_for_the_sidecar_at_100(now, own_at, deleted, is_pid_1, meaning):
    facts = {"own_sigterm_at": own_at, "deleted": deleted, "is_pid_1": is_pid_1}
    assert read_sidecar_sigterm(100, now, **facts) == meaning


def test_whatever_happens_no_task_is_cut_early_or_left_behind():
    chance = random.Random(1)
    for _ in range(300):
        timeline = begun(warn_before=chance.choice([0, 10, 90]))
        now, warnings = 100, 0
        for _ in range(40):
            now += chance.expovariate(0.4)
            busy, before = chance.random() < 0.7, timeline.deadline
            timeline.note_request(now)
            timeline.note_watch(now, busy=busy, shutting_down=False)
            assert timeline.deadline == before or (not busy and timeline.deadline == now < before)
            warnings += timeline.take_warning(now)
            step = timeline.next_step(now, idle=not busy)
            assert (step == "cut") == (busy and now >= timeline.deadline)
            assert not (step == "finish" and busy)
        assert warnings <= 1
