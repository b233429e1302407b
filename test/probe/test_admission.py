"""The policies that say whether a task may start: slots, memory, pause and the drain."""

import pytest

from celery_operator_probe.delivery import Admission
from celery_operator_probe.shutdown.shutdown import Shutdown


@pytest.mark.parametrize(
    ("slots", "finished", "started"),
    [(1, "", "1"), (1, "12", "123"), (2, "", "12"), (2, "2", "123"), (2, "231", "1234")],
)
def test_tasks_start_in_order_as_slots_come_free(bench, slots, finished, started):
    worker = bench(slots=slots)
    worker.receive(*"1234")
    for task_id in finished:
        worker.finish(task_id)
    assert worker.pool.started == list(started)
    waiting = dict.fromkeys(sorted(set("1234") - set(started)), "slot")
    assert {k: state for k, state in worker.states().items() if state != "Running"} == waiting


def test_a_task_for_later_takes_no_slot_and_blocks_none(bench):
    worker = bench(slots=1)
    worker.receive("later", countdown=60)
    worker.receive("now")
    assert worker.states() == {"later": "eta", "now": "Running"}


@pytest.mark.parametrize(
    ("options", "used", "started", "usable"),
    [
        ({}, [0], "123", None),
        ({}, [89], "123", None),
        ({}, [90], "1", 1),
        ({}, [90, 85], "1", 1),
        ({}, [90, 84], "123", None),
        ({"at_rest": 92}, [93], "123", None),
        ({"at_rest": 92}, [97], "1", 1),
        ({"memoryGuard": False}, [99], "123", None),
    ],
)
def test_near_its_memory_limit_a_worker_runs_one_task(bench, options, used, started, usable):
    worker = bench(slots=3, **options)
    worker.receive("1")
    for second, amount in enumerate(used, 1):
        worker.memory.used = amount
        worker.turn(second)
        if second == 1:
            worker.receive(*"23")
    assert (worker.pool.started, worker.usable_slots()) == (list(started), usable)


def test_what_a_task_leaves_behind_holds_no_backlog_to_one_task_at_a_time(bench):
    worker = bench(slots=3)
    worker.receive("1")
    worker.memory.used = 92
    worker.turn(1)
    worker.receive(*"234")
    assert worker.pool.started == ["1"]
    worker.finish("1")
    assert (worker.pool.started, worker.usable_slots()) == (list("1234"), None)


@pytest.mark.parametrize(
    ("asked", "taken", "settled"),
    [
        pytest.param({1: []}, "ab", [], id="nothing is paused"),
        pytest.param({1: ["a"]}, "b", ["a"], id="one is"),
        pytest.param({1: ["c"]}, "ab", [], id="another worker's is"),
        pytest.param({1: ["b", "a"], 2: ["b"]}, "a", ["b"], id="one of two is resumed"),
        pytest.param({1: ["a"], 1.2: []}, "b", ["a"], id="too soon to look again"),
        pytest.param({1: ["a"], 1.25: []}, "ab", [], id="time to look again"),
    ],
)
def test_a_worker_of_queues_a_and_b(bench, asked, taken, settled):
    worker = bench()
    for second, paused in asked.items():
        worker.pause(*paused)
        worker.turn(second)
    for queue in "ab":
        worker.receive(queue, queue=queue)
    assert sorted(worker.pool.started) == list(taken)
    assert worker.report()["worker"]["setup"]["paused"] == settled


def test_a_pause_hands_back_only_its_own_queues_waiting_tasks(bench):
    worker = bench(slots=1)
    worker.receive("runs", "waits")
    worker.receive("later", countdown=60)
    worker.receive("other", queue="b")
    worker.pause("a")
    worker.turn(1)
    assert worker.queued() == ["waits", "later"]
    assert worker.states() == {"runs": "Running", "other": "slot"}
    assert worker.consumer.qos.value == 8


@pytest.mark.parametrize(
    ("can_requeue", "queued", "started"), [(True, ["2", "3"], "1"), (False, [], "123")]
)
def test_a_drain_hands_back_what_it_can_and_runs_the_rest(bench, can_requeue, queued, started):
    worker = bench(slots=1)
    worker.core.broker.can_requeue = can_requeue
    worker.receive(*"123")
    worker.core.parts.get(Shutdown).begin()
    worker.turn()
    assert worker.queued() == queued
    for task_id in started:
        assert worker.report()["phase"] == "Draining"
        worker.finish(task_id)
        worker.turn()
    worker.turn()
    assert (worker.pool.started, worker.report()["phase"]) == (list(started), "Drained")
    assert worker.report()["drain"]["handedBack"] == len(queued)


@pytest.mark.parametrize(
    ("task", "on_timeout", "queued", "result"),
    [
        ("early", "Abandon", [], "FAILURE"),
        ("early", "Requeue", ["1"], "PENDING"),
        ("late", "Abandon", ["1"], "PENDING"),
    ],
)
def test_the_deadline(bench, task, on_timeout, queued, result):
    worker = bench(shutdown={"timeoutSeconds": 0, "onTimeout": on_timeout})
    worker.receive("1", task=task)
    worker.core.parts.get(Shutdown).begin()
    worker.turn()
    # The pool tells of the child that the cut has killed.
    worker.lose_child("1")
    assert (worker.queued(), worker.result("1"), worker.heard) == (queued, result, ["1"])
    assert (worker.states(), worker.unacknowledged()) == ({}, [])
    drain = worker.report()["drain"]
    assert (drain["requeued"], drain["abandoned"]) == (len(queued), 1 - len(queued))


@pytest.mark.parametrize("feature", ["reporting", "pool"])
def test_when_a_feature_goes_each_task_that_it_held_starts_once(bench, feature):
    worker = bench(slots=1)
    worker.receive(*"123")
    worker.features[feature].take_out(KeyError())
    worker.turn()
    worker.receive("4")
    worker.core.parts.get(Admission).start_next()
    assert worker.pool.started == list("1234")


def test_what_a_lost_connection_brings_again_does_not_start_from_the_old_one(bench):
    worker = bench(slots=1)
    worker.receive("runs", "waits")
    worker.receive("later", countdown=60)
    worker.core.on_disconnected()
    worker.finish("runs")
    assert (worker.pool.started, worker.states()) == (["runs"], {})
