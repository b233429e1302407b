import random

import pytest

from celery_operator_probe.slots.rules import (
    Bounds,
    Cost,
    Estimate,
    Load,
    Need,
    Room,
    capacity_for,
    cpu_share,
    is_near_limit,
    is_worth_replacing,
    memory_ceiling,
    room_for,
)

MIB = 2**20
LIMIT = 1000 * MIB
BOUNDS = Bounds(least=4, most=64, ceiling=LIMIT, is_hard=True, share=2, slot_memory=10 * MIB)


def load(size=4, active=0, unmeasured=0, used=100, promised=0, feared=None, cpu=0):
    feared = promised if feared is None else feared
    return Load(size, active, unmeasured, used * MIB, promised * MIB, feared * MIB, cpu)


def need(memory=0, feared=None, cpu=0):
    return Need(memory * MIB, (memory if feared is None else feared) * MIB, cpu)


@pytest.mark.parametrize(
    ("now", "task", "expected"),
    [
        pytest.param(load(), need(), (6, "pace"), id="small tasks come a few at a time"),
        pytest.param(load(16, used=375), need(), (4, "pace"), id="five would fill it to the byte"),
        pytest.param(load(16, 9, used=845), need(0.1), (1, "pace"), id="one, while it fits"),
        pytest.param(load(6, 6, 6), need(), (0, "pace"), id="until those have settled"),
        pytest.param(load(62, 62), need(), (2, "maxConcurrency"), id="near the most"),
        pytest.param(load(), need(0, 125), (5, "memory"), id="unknown tasks"),
        pytest.param(load(5, 5, promised=0, feared=625), need(0, 125), (0, "memory"), id="no more"),
        pytest.param(load(6, 6, used=700), need(100), (1, "memory"), id="one more fits"),
        pytest.param(load(6, 6, promised=650), need(100), (0, "memory"), id="yet to be taken"),
        pytest.param(load(4, 4, cpu=4), need(cpu=1), (0, "cpu"), id="the CPU is full"),
        pytest.param(load(4, 3, cpu=3), need(cpu=1), (1, "cpu"), id="but concurrency stands"),
        pytest.param(load(4, 4, cpu=1), need(cpu=0.25), (4, "cpu"), id="a quarter of a core each"),
        pytest.param(load(used=700), need(0, 125), (4, "memory"), id="fear spares concurrency"),
        pytest.param(load(4, 1, used=700), need(300), (0, "memory"), id="knowledge does not"),
        pytest.param(load(used=990), need(300), (1, "memory"), id="an idle worker takes one"),
        pytest.param(load(60, used=800), need(100), (0, "memory"), id="once its idle slots go"),
    ],
)
def test_room(now, task, expected):
    assert room_for(BOUNDS, now, task) == expected


def test_a_request_holds_back_no_slot_that_was_asked_for():
    soft = BOUNDS._replace(is_hard=False)
    assert room_for(soft, load(4, 1, used=2000), need(300)).tasks == 3
    assert room_for(soft, load(4, 4, used=2000), need(300)).tasks == 0


@pytest.mark.parametrize(
    ("now", "task", "expected"),
    [
        pytest.param(load(), need(), (64, "maxConcurrency"), id="small tasks"),
        pytest.param(load(), need(100), (7, "memory"), id="large tasks"),
        pytest.param(load(60, used=660), need(100), (7, "memory"), id="idle slots would go"),
        pytest.param(load(), need(2000), (1, "memory"), id="too large"),
        pytest.param(load(9, 9, cpu=9), need(cpu=1), (4, "cpu"), id="fewer than it runs"),
        pytest.param(load(), need(cpu=0.1), (22, "cpu"), id="a tenth of a core each"),
    ],
)
def test_capacity(now, task, expected):
    assert capacity_for(BOUNDS, now, task) == expected


def test_whatever_is_let_in_fits_and_an_idle_worker_is_never_stalled():
    rng = random.Random(1)
    for _ in range(5000):
        size = rng.randint(4, 64)
        active = rng.choice([0, rng.randint(0, size)])
        promised = rng.uniform(0, 300) if active else 0
        now = load(size, active, rng.randint(0, active), rng.uniform(0, 1000), promised)
        task = need(rng.choice([0, rng.uniform(0, 400)]), cpu=rng.random())
        tasks = room_for(BOUNDS, now, task).tasks
        assert 0 <= tasks <= BOUNDS.most - active
        if size == BOUNDS.least and not active:
            assert tasks >= 1
        if tasks > (0 if active else 1):
            new_slots = max(active + tasks - size, 0) * BOUNDS.slot_memory
            assert now.used + now.promised + tasks * task.memory + new_slots <= 0.9 * LIMIT


def test_there_is_memory_to_spare_if_all_that_are_let_in_turn_out_large():
    rng = random.Random(2)
    for _ in range(5000):
        size = rng.randint(BOUNDS.least + 1, 64)
        active = rng.randint(0, size)
        now = load(size, active, rng.randint(0, min(active, 3)), rng.uniform(0, 1000))
        tasks = room_for(BOUNDS, now, need()).tasks
        new_slots = max(active + tasks - size, 0) * BOUNDS.slot_memory
        if tasks:
            assert now.used + (now.unmeasured + tasks) * LIMIT / 8 + new_slots <= 0.975 * LIMIT


def feared(cost, now):
    return cost.need(LIMIT, now).feared_memory / MIB


def test_a_name_is_feared_until_one_of_it_succeeds():
    cost = Cost()
    cost.note_start(0)
    assert feared(cost, 5) == 125
    cost.note_end(MIB, 5, succeeded=False)
    assert feared(cost, 5) == 125
    cost.note_end(2 * MIB, 6, succeeded=True)
    assert feared(cost, 6) == 2


def test_the_fear_of_long_tasks_fades_and_orders_pods_only_once_it_has_lasted():
    cost = Cost()
    cost.note_start(0)
    assert [feared(cost, now) for now in (10, 20, 100)] == [125, 62.5, 12.5]
    assert [cost.outlook(LIMIT, now).feared_memory / MIB for now in (9, 20)] == [0, 62.5]


def test_a_surprise_brings_the_fear_back_until_a_large_one_ends():
    cost = Cost()
    cost.note_end(MIB, 0, succeeded=True)
    cost.note_memory(40 * MIB, 50)
    cost.note_end(MIB, 51, succeeded=True)
    assert feared(cost, 51) == 125
    cost.note_end(60 * MIB, 52, succeeded=True)
    assert feared(cost, 52) == 60


def test_a_peak_is_forgotten_only_for_later_runs():
    cost = Cost()
    cost.note_end(300 * MIB, 0, succeeded=True)
    assert feared(cost, 1e6) == 300
    cost.note_end(MIB, 1e6, succeeded=True)
    assert feared(cost, 1e6) == 300
    cost.note_end(MIB, 1e6 + 600, succeeded=True)
    assert feared(cost, 1e6 + 600) == 1


def test_the_cpu_of_a_name_follows_its_last_seconds():
    cost = Cost()
    cost.note_cpu(0.01, 0.25)
    for _ in range(8):
        cost.note_cpu(1, 0.25)
    assert cost.need(LIMIT, 0).cpu > 0.9


@pytest.mark.parametrize(
    ("is_held", "growth", "expected"),
    [(True, 0, (12, "pace")), (True, 1, (64, "memory")), (False, 0, (64, "memory"))],
)
def test_a_worker_that_its_pace_keeps_from_growing_claims_no_more(is_held, growth, expected):
    estimate = Estimate()
    for step in range(70):
        estimate.note_look(step / 10, 12 + growth * step, is_held_by_pace=is_held)
    assert estimate.smooth(Room(64, "memory"), 7) == expected


def test_a_dip_counts_after_a_second():
    estimate = Estimate()
    estimate.smooth(Room(64, "memory"), 0)
    assert [estimate.smooth(Room(4, "cpu"), now).tasks for now in (0.5, 1.1)] == [64, 4]


@pytest.mark.parametrize(
    ("at_rest", "used", "was_near", "expected"),
    [
        (300, 899, False, False),
        (300, 900, False, True),
        (300, 850, True, True),
        (300, 849, True, False),
        (920, 959, False, False),
        (920, 960, False, True),
        (920, 957, True, True),
        (920, 955, True, False),
    ],
)
def test_the_guard_lets_go_lower_than_it_takes_hold(at_rest, used, was_near, expected):
    assert is_near_limit(used, 1000, at_rest, was_near=was_near) == expected


@pytest.mark.parametrize(
    ("grown_by", "limit", "expected"),
    [(7, 100, False), (8, 100, True), (19, 1000, False), (20, 1000, True)],
)
def test_which_child_is_worth_replacing(grown_by, limit, expected):
    assert is_worth_replacing(grown_by * MIB, limit * MIB) == expected


@pytest.mark.parametrize(
    ("limit", "asked", "at_start", "expected"),
    [(500, 100, 50, 500), (0, 100, 50, 100), (0, 0, 50, 306), (0, 0, 400, 800)],
)
def test_the_memory_to_go_by(limit, asked, at_start, expected):
    assert memory_ceiling(limit * MIB or None, asked * MIB, at_start * MIB) == expected * MIB


@pytest.mark.parametrize(
    ("limit", "asked", "cores", "expected"),
    [(2, 0.5, 8, 2), (None, 0.5, 8, 0.5), (None, 0, 8, 1), (4, 4, 1, 1)],
)
def test_the_cpu_to_go_by(limit, asked, cores, expected):
    assert cpu_share(limit, asked, cores) == expected
