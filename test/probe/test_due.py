import random

from celery_operator_probe.report.due import MAX_DUE_GROUPS, group_due


def test_every_task_is_counted_and_none_later_than_it_is_due():
    chance = random.Random(4)
    for _ in range(200):
        times = sorted(10 ** chance.uniform(-1, 8) for _ in range(chance.randrange(300)))
        groups = group_due(times, now=0)
        assert len(groups) <= MAX_DUE_GROUPS
        reported = [group["at"] for group in groups for _ in range(group["count"])]
        assert len(reported) == len(times)
        for at, due in zip(reported, times):
            assert at <= due * 1000
            if due < 86_400:
                assert at > min(due - 1, due / 1.5) * 1000 - 1
