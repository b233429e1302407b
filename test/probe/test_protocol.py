"""test/commands/test-probe.ts passes in the constants that the TypeScript side has."""

import json
import os

from celery_operator_probe.recovery import notices, rules
from celery_operator_probe.report import due
from celery_operator_probe.tasks import totals, tracker


def test_constants_match_the_sidecars():
    protocol = json.loads(os.environ["PROTOCOL"])
    limits = protocol["STATE_LIMITS"]
    assert list(totals.RUNTIME_BUCKETS) == protocol["RUNTIME_BUCKETS"]
    assert protocol["OTHER_LABEL"] == totals.OTHER
    assert protocol["SCHEDULE_HEADER"] == tracker.SCHEDULE_HEADER
    assert limits["queues"] == totals.MAX_QUEUES
    assert limits["taskRows"] == totals.MAX_TASK_ROWS
    assert limits["exceptionsPerTask"] == totals.MAX_EXCEPTIONS
    assert limits["scheduledRuns"] == totals.MAX_SCHEDULED_RUNS
    assert limits["dueGroupsPerQueue"] == due.MAX_DUE_GROUPS
    assert protocol["NOTICE_TASK"] == notices.NOTICE_TASK
    assert protocol["MOST_SET_ASIDE"] == rules.MOST_SET_ASIDE
