import pytest
from celery.app.defaults import NAMESPACES, flatten

from celery_operator_probe.settings.values import checked_value

OPTIONS = dict(flatten(NAMESPACES))


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("task_time_limit", "600", 600),
        ("task_time_limit", None, None),
        ("task_acks_late", "true", True),
        ("broker_use_ssl", {"cert_reqs": 2}, {"cert_reqs": 2}),
        ("accept_content", "json", ["json"]),
        ("task_default_rate_limit", "10/m", "10/m"),
        ("timezone", "Europe/Berlin", "Europe/Berlin"),
        ("result_cache_max", -1, -1),
    ],
)
def test_accepted(name, value, expected):
    assert checked_value(name, OPTIONS[name], value) == expected


@pytest.mark.parametrize(
    ("name", "value"),
    [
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
    ],
)
def test_refused(name, value):
    option = OPTIONS[name]
    with pytest.raises((ValueError, TypeError, KeyError)):
        checked_value(name, option, value)
