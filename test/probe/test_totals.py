from celery_operator_probe import contract
from celery_operator_probe.delivery import totals


def test_names_past_the_cap_are_still_counted():
    counts = totals.Totals()
    for index in range(10_000):
        counts.note_failure("celery", {"task": f"task {index}"}, f"Error{index}")
    rows = counts.take_changes(everything=True)["tasks"]
    assert len(rows) == contract.MAX_TASK_ROWS
    assert len(rows[-1]["failed"]) == contract.MAX_EXCEPTIONS
    assert sum(f["count"] for row in rows for f in row["failed"]) == 10_000


def test_a_running_task_outlasts_newer_runs_that_ended():
    counts = totals.Totals()
    counts.note_run("long", "Running", 0)
    for index in range(2000):
        counts.note_run(str(index), "Succeeded", index)
    runs = counts.take_changes(everything=False)["scheduledRuns"]
    assert (len(runs), runs[0]["taskId"]) == (contract.MAX_SCHEDULED_RUNS, "long")


def test_late_news_of_a_retry_does_not_undo_the_outcome():
    counts = totals.Totals()
    counts.note_run("id", "Succeeded", 9)
    counts.note_run("id", "Queued", 5)
    assert counts.take_changes(False)["scheduledRuns"][0]["state"] == "Succeeded"
