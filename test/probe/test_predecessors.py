"""What a pod's next worker does with the tasks that the last one died under."""

import time
from unittest import mock

import pytest

from celery_operator_probe.contract import DEATHS_HEADER

REQUEUE = {"recovery": {"onWorkerLost": "Requeue"}}


def after_a_death(bench, config=None, before=lambda worker: None, **options):
    first = bench(**config or {})
    first.receive("1", **options)
    before(first)
    first.die()
    return bench(**config or {})


@pytest.mark.parametrize(
    ("config", "options", "result", "queued", "set_aside"),
    [
        ({}, {}, "FAILURE", [], []),
        (REQUEUE, {}, "PENDING", [(1, 0)], []),
        (REQUEUE, {"headers": {DEATHS_HEADER: 2}}, "FAILURE", [], ["1"]),
        ({}, {"task": "retrying"}, "RETRY", [(None, 1)], []),
        ({}, {"task": "retrying", "retries": 1}, "FAILURE", [], []),
    ],
)
def test_an_early_ack_task(bench, config, options, result, queued, set_aside):
    worker = after_a_death(bench, config, **options)
    assert worker.report()["recovery"]["settling"]
    worker.turn()
    headers = [each["headers"] for each in worker.envelopes()]
    assert [(each.get(DEATHS_HEADER), each["retries"]) for each in headers] == queued
    assert (worker.result("1"), worker.queued("a.quarantine")) == (result, set_aside)
    assert worker.heard == ["1"] * (result == "FAILURE")
    assert "settling" not in worker.report()["recovery"]


@pytest.mark.parametrize("state", ["SUCCESS", "FAILURE", "REVOKED"])
def test_a_task_whose_result_was_stored_is_left_alone(bench, state):
    def store(worker):
        worker.app.backend.store_result("1", None if state == "SUCCESS" else KeyError(), state)

    worker = after_a_death(bench, REQUEUE, store)
    worker.turn()
    assert (worker.result("1"), worker.heard, worker.queued()) == (state, [], [])


def test_a_task_that_has_ended_is_left_alone(bench):
    worker = after_a_death(bench, before=lambda first: first.finish("1"))
    worker.turn()
    assert (worker.result("1"), worker.heard) == ("PENDING", [])


@pytest.mark.parametrize("config", [{}, REQUEUE])
def test_an_expired_task_fails_like_any_other(bench, config):
    worker = after_a_death(bench, config, lambda _first: time.sleep(0.3), expires=0.25)
    worker.turn()
    assert (worker.result("1"), worker.heard, worker.queued()) == ("FAILURE", ["1"], [])


@pytest.mark.parametrize("call", ["get_state", "store_result"])
def test_a_failure_is_recorded_once_the_backend_is_back_even_by_a_later_worker(bench, call):
    worker = after_a_death(bench)
    with mock.patch.object(type(worker.app.backend), call, side_effect=RuntimeError):
        worker.turn()
        worker.retry_chores()
    assert (worker.result("1"), worker.heard) == ("PENDING", [])
    assert {"code": "RecoveryFailing", "subject": "settling"} in worker.report()["problems"]
    worker.die()
    third = bench()
    third.turn()
    assert (third.result("1"), third.heard) == ("FAILURE", ["1"])


def test_a_late_ack_killer_is_set_aside_though_its_message_shows_no_death(bench):
    runs = []
    worker = bench()
    worker.send("1", task="late")
    for _ in range(4):
        worker.receive()
        worker.turn()
        runs += worker.pool.started
        worker.die()
        worker = bench()
    assert (runs, worker.result("1"), worker.queued("a.quarantine")) == (
        ["1"] * 3,
        "FAILURE",
        ["1"],
    )
