"""The policies that settle a message in Celery's place."""

import time
from unittest import mock

import pytest

from celery_operator_probe.brokers.message_copy import UNKNOWN_SINCE_HEADER
from celery_operator_probe.brokers.side_connection import NotSent
from celery_operator_probe.contract import DEATHS_HEADER
from celery_operator_probe.delivery import Settler

REQUEUE = {"recovery": {"onWorkerLost": "Requeue"}}


def refuse_publishes(worker):
    def refuse(_copies):
        raise NotSent

    worker.core.side.publish = refuse


@pytest.mark.parametrize(
    ("task", "deaths", "config", "started", "result", "set_aside"),
    [
        ("early", 0, {}, ["1"], "PENDING", []),
        ("early", 1, {}, [], "FAILURE", []),
        ("early", 1, REQUEUE, ["1"], "PENDING", []),
        ("late", 2, {}, ["1"], "PENDING", []),
        ("late", 3, {}, [], "FAILURE", ["1"]),
    ],
)
def test_a_task_whose_worker_has_died(bench, task, deaths, config, started, result, set_aside):
    worker = bench(**config)
    worker.receive("1", task=task, headers={DEATHS_HEADER: deaths})
    worker.turn()
    assert (worker.pool.started, worker.result("1")) == (started, result)
    assert worker.queued("a.quarantine") == set_aside
    assert worker.heard == ([] if started else ["1"])
    assert worker.unacknowledged() == (started if task == "late" else [])


def test_a_rerun_is_an_ordinary_run(bench):
    worker = bench(slots=3)
    worker.receive("1", "2", task="late", headers={DEATHS_HEADER: 1})
    worker.receive("3")
    assert (list(worker.pool.running), worker.usable_slots()) == (["1", "2", "3"], None)


def test_a_last_attempt_runs_alone_and_its_worker_is_full(bench):
    worker = bench(slots=3)
    worker.receive("before")
    worker.receive("suspect", task="late", headers={DEATHS_HEADER: 2})
    worker.receive("after", "last")
    seen = [list(worker.pool.running)]
    for task_id in ("before", "suspect"):
        assert worker.report()["worker"]["capacity"] == {"slots": 1, "limitedBy": "lastAttempt"}
        worker.finish(task_id)
        seen.append(list(worker.pool.running))
    assert seen == [["before"], ["suspect"], ["after", "last"]]


@pytest.mark.parametrize(
    ("task", "config", "can_publish", "deaths", "result"),
    [
        ("early", {}, True, [], "FAILURE"),
        ("early", REQUEUE, True, [1], "PENDING"),
        ("early", REQUEUE, False, [], "PENDING"),
        ("late", REQUEUE, True, [], "FAILURE"),
        ("stubborn", {}, True, [1], "PENDING"),
        ("stubborn", {}, False, [None], "PENDING"),
    ],
)
def test_a_lost_child(bench, task, config, can_publish, deaths, result):
    worker = bench(**config)
    if not can_publish:
        refuse_publishes(worker)
    worker.receive("1", task=task)
    worker.lose_child("1")
    assert (worker.heard, worker.queued()) == (["1"], [])
    worker.turn()
    assert [each["headers"].get(DEATHS_HEADER) for each in worker.envelopes()] == deaths
    assert (worker.result("1"), worker.states(), worker.unacknowledged()) == (result, {}, [])


def test_a_rerun_that_the_broker_refuses_is_sent_once_it_can_be(bench):
    worker = bench(**REQUEUE)
    refuse_publishes(worker)
    worker.receive("1")
    worker.lose_child("1")
    worker.turn()
    del worker.core.side.publish
    worker.retry_chores()
    assert [each["headers"][DEATHS_HEADER] for each in worker.envelopes()] == [1]


@pytest.mark.parametrize(("error", "copies"), [(NotSent, 1), (TimeoutError, 0)])
def test_a_message_whose_copy_may_yet_arrive_is_not_copied_again(bench, error, copies):
    worker = bench(longest_hold=60)
    worker.receive("1", countdown=3600)
    with mock.patch.object(worker.core.side, "publish", side_effect=error):
        worker.turn(61)
    worker.core.parts.get(Settler)._publishes_from = 0
    worker.turn(63)
    assert (len(worker.queued()), len(worker.unacknowledged())) == (copies, 1 - copies)


@pytest.mark.parametrize(
    ("grace", "waited", "kept", "result", "set_aside"),
    [
        (600, 0, True, "PENDING", []),
        (600, 590, True, "PENDING", []),
        (600, 600, False, "FAILURE", ["new"]),
        (0, 0, False, "FAILURE", []),
    ],
)
def test_a_task_that_this_release_lacks(bench, grace, waited, kept, result, set_aside):
    worker = bench(slots=1, recovery={"unknownTaskGraceSeconds": grace})
    worker.receive("new", task="unknown", headers={UNKNOWN_SINCE_HEADER: time.time() - waited})
    worker.receive("old")
    worker.turn()
    assert worker.states() == {**({"new": "unknownTask"} if kept else {}), "old": "Running"}
    assert (worker.result("new"), worker.queued("a.quarantine")) == (result, set_aside)
    assert (worker.unacknowledged(), worker.consumer.qos.value) == (["new"] * kept, 8 + kept)


@pytest.mark.parametrize("can_publish", [True, False])
def test_an_unknown_task_is_offered_to_other_workers(bench, can_publish):
    worker = bench(longest_hold=0)
    if not can_publish:
        refuse_publishes(worker)
    worker.receive("new", task="unknown")
    worker.turn()
    [envelope] = worker.envelopes()
    assert (UNKNOWN_SINCE_HEADER in envelope["headers"]) is can_publish
    assert (worker.states(), worker.unacknowledged()) == ({}, [])


@pytest.mark.parametrize(
    ("seconds", "can_publish", "is_published"),
    [(59, True, False), (61, True, True), (61, False, False)],
)
def test_a_far_eta(bench, seconds, can_publish, is_published):
    worker = bench(longest_hold=60)
    if not can_publish:
        refuse_publishes(worker)
    worker.receive("1", countdown=3600)
    worker.turn(seconds)
    held = [] if is_published else ["1"]
    assert (worker.queued(), worker.unacknowledged()) == (["1"] * is_published, held)
    assert [entry.args[0].id for *_, entry in worker.consumer.timer.queue if entry.args] == held
    assert worker.consumer.qos.value == 8 + len(held)


@pytest.mark.parametrize(
    ("slots", "others", "keeps_order", "seconds", "goes"),
    [
        (1, True, False, 1.1, True),
        (1, True, False, 0.5, False),
        (2, False, True, 1.1, False),
        (1, None, True, 1.1, True),
        (1, None, False, 1.1, False),
        (2, None, False, 1.1, True),
    ],
)
def test_surplus_goes_only_where_it_would_start_sooner(
    bench, slots, others, keeps_order, seconds, goes
):
    worker = bench(slots=slots, prefetch="Adaptive")
    broker = worker.core.broker
    broker.others, broker.requeue_keeps_order = others, keeps_order
    worker.receive(*"12"[:slots], "x", "y")
    worker.turn(seconds)
    assert worker.queued() == (["x", "y"] if goes else [])


def test_a_copy_looks_like_its_original_to_the_task_and_is_handed_back_once(bench):
    worker = bench(slots=1, prefetch="Adaptive")
    worker.core.broker.requeue_is_visible = True
    worker.receive("1")
    worker.receive(
        "2", queue=None, exchange="a", routing_key="a", app_id="shop", headers={"own": 1}
    )

    def seen():
        [delivery] = worker.core.deliveries.of("slot")
        fields = dict(delivery.request.request_dict)
        return fields.pop("properties")["app_id"], fields

    original = seen()
    worker.turn(2)
    assert worker.envelopes()[0]["properties"]["delivery_info"]["exchange"] == ""
    worker.receive()
    assert seen() == original
    worker.turn(4)
    assert worker.queued() == []
