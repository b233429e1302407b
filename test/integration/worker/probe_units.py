"""The probe's pure parts. probe-units.test.ts runs this file."""

import json
import os
import random
import unittest

from celery.app.defaults import NAMESPACES, flatten

from celery_operator_probe.report import due
from celery_operator_probe.settings.values import checked_value
from celery_operator_probe.tasks import totals, tracker

OPTIONS = dict(flatten(NAMESPACES))
PROTOCOL = json.loads(os.environ["PROTOCOL"])


class ProtocolTest(unittest.TestCase):
    def test_constants_match_the_sidecars(self):
        limits = PROTOCOL["STATE_LIMITS"]
        self.assertEqual(list(totals.RUNTIME_BUCKETS), PROTOCOL["RUNTIME_BUCKETS"])
        self.assertEqual(totals.OTHER, PROTOCOL["OTHER_LABEL"])
        self.assertEqual(tracker.SCHEDULE_HEADER, PROTOCOL["SCHEDULE_HEADER"])
        self.assertEqual(totals.MAX_QUEUES, limits["queues"])
        self.assertEqual(totals.MAX_TASK_ROWS, limits["taskRows"])
        self.assertEqual(totals.MAX_EXCEPTIONS, limits["exceptionsPerTask"])
        self.assertEqual(totals.MAX_SCHEDULED_RUNS, limits["scheduledRuns"])
        self.assertEqual(due.MAX_DUE_GROUPS, limits["dueGroupsPerQueue"])


class TotalsTest(unittest.TestCase):
    def test_names_past_the_cap_are_still_counted(self):
        counts = totals.Totals()
        for index in range(10_000):
            counts.of_task(f"task {index}", "celery").count_failure(f"Error{index}")
        rows = counts.take_changes(everything=True)["tasks"]
        self.assertEqual(len(rows), totals.MAX_TASK_ROWS)
        self.assertEqual(len(rows[-1]["failed"]), totals.MAX_EXCEPTIONS)
        self.assertEqual(sum(f["count"] for row in rows for f in row["failed"]), 10_000)

    def test_a_running_task_outlasts_newer_runs_that_ended(self):
        counts = totals.Totals()
        counts.note_run("long", "Running", 0)
        for index in range(2000):
            counts.note_run(str(index), "Succeeded", index)
        runs = counts.take_changes(everything=False)["scheduledRuns"]
        self.assertEqual((len(runs), runs[0]["taskId"]), (totals.MAX_SCHEDULED_RUNS, "long"))

    def test_late_news_of_a_retry_does_not_undo_the_outcome(self):
        counts = totals.Totals()
        counts.note_run("id", "Succeeded", 9)
        counts.note_run("id", "Queued", 5)
        self.assertEqual(counts.take_changes(False)["scheduledRuns"][0]["state"], "Succeeded")


class DueGroupsTest(unittest.TestCase):
    def test_every_task_is_counted_and_none_later_than_it_is_due(self):
        chance = random.Random(4)
        for _ in range(200):
            times = sorted(10 ** chance.uniform(-1, 8) for _ in range(chance.randrange(300)))
            groups = due.group_due(times, now=0)
            self.assertLessEqual(len(groups), due.MAX_DUE_GROUPS)
            reported = [group["at"] for group in groups for _ in range(group["count"])]
            self.assertEqual(len(reported), len(times))
            for at, due_at in zip(reported, times):
                self.assertLessEqual(at, due_at * 1000)
                if due_at < 86_400:
                    self.assertGreater(at, min(due_at - 1, due_at / 1.5) * 1000 - 1)


class SettingValuesTest(unittest.TestCase):
    def test_accepted(self):
        for name, value, expected in [
            ("task_time_limit", "600", 600),
            ("task_time_limit", None, None),
            ("task_acks_late", "true", True),
            ("broker_use_ssl", {"cert_reqs": 2}, {"cert_reqs": 2}),
            ("accept_content", "json", ["json"]),
            ("task_default_rate_limit", "10/m", "10/m"),
            ("timezone", "Europe/Berlin", "Europe/Berlin"),
            ("result_cache_max", -1, -1),
        ]:
            with self.subTest(name=name, value=value):
                self.assertEqual(checked_value(name, OPTIONS[name], value), expected)

    def test_refused(self):
        for name, value in [
            ("task_time_limit", "10m"),
            ("task_time_limit", -1),
            ("task_time_limit", True),
            ("task_acks_late", "perhaps"),
            ("worker_prefetch_multiplier", None),
            ("worker_max_tasks_per_child", 1.5),
            ("task_serializer", "jsn"),
            ("timezone", "Europe/Atlantis"),
            ("broker_transport_options", "x"),
            ("task_annotations", {"add": {"rate_limit": "fast"}}),
        ]:
            with self.subTest(name=name, value=value):
                self.assertRaises(
                    (ValueError, TypeError, KeyError), checked_value, name, OPTIONS[name], value
                )


if __name__ == "__main__":
    unittest.main()
