import math

import pytest

from celery_operator_probe.settings.rules import Limits, differing_options


@pytest.mark.parametrize(
    ("shutdown", "ack", "seconds", "acks_late", "codes"),
    [
        (60, 100, 60, True, ()),
        (60, 100, 60.1, False, ("BeyondShutdownTimeout",)),
        (60, 100, 100, True, ("BeyondShutdownTimeout",)),
        (60, 100, 100.1, True, ("BeyondShutdownTimeout", "BeyondAckTimeout")),
        (600, 100, 100.1, True, ("BeyondAckTimeout",)),
        (600, 100, 100.1, False, ()),
        (60, math.inf, 1e9, True, ("BeyondShutdownTimeout",)),
    ],
)
def test_problems_of_a_run(shutdown, ack, seconds, acks_late, codes):
    limits = Limits(shutdown, ack, "BeyondAckTimeout")
    assert limits.problems_of_run(seconds, acks_late) == codes


@pytest.mark.parametrize(("shutdown", "ack"), [(60, 100), (100, 60), (60, math.inf)])
def test_the_shortest_limit(shutdown, ack):
    assert Limits(shutdown, ack).shortest == 60


@pytest.mark.parametrize(
    ("in_effect", "from_operator", "names"),
    [
        ({}, {}, []),
        ({"prefix": "shop:"}, {}, ["prefix"]),
        ({"prefix": "shop:"}, {"prefix": "shop:"}, []),
        ({"prefix": "shop:"}, {"prefix": "mall:"}, ["prefix"]),
        ({}, {"prefix": "shop:"}, ["prefix"]),
        ({}, {"prefix": "", "steps": [0, 3]}, []),
        ({"steps": range(3)}, {"steps": [0, 1, 2]}, []),
        ({"prefix": None, "steps": []}, {}, []),
        ({"steps": (0, 3)}, {}, []),
        ({"steps": range(10), "prefix": "shop:"}, {}, ["prefix", "steps"]),
        ({"socket_timeout": 5}, {}, []),
    ],
)
def test_differing_options(in_effect, from_operator, names):
    defaults = {"prefix": "", "steps": [0, 3]}
    assert list(differing_options(defaults, in_effect, from_operator)) == names
