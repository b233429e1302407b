import json
from types import SimpleNamespace

import pytest

from celery_operator_probe.pools.base import Pool
from celery_operator_probe.queues import directives
from celery_operator_probe.queues.pause import Pause
from celery_operator_probe.tasks.tracker import Tracker


class HeldFrom:
    def __init__(self, source, can_leave=True):
        self.source = source
        self.can_leave = can_leave


class BrokerWithQueues:
    def __init__(self, names):
        self.taken = set(names)

    def shared_queues(self):
        return [self.definition_of(name) for name in sorted(self.taken)]

    def definition_of(self, name):
        return SimpleNamespace(name=name)

    def leave(self, name):
        self.taken.remove(name)

    def resume(self, queue):
        self.taken.add(queue.name)


@pytest.mark.parametrize(
    ("asked", "taken", "settled"),
    [
        pytest.param({0: []}, {"a", "b"}, [], id="nothing is paused"),
        pytest.param({0: ["a"]}, {"b"}, ["a"], id="one is"),
        pytest.param({0: ["c"]}, {"a", "b"}, [], id="another worker's is"),
        pytest.param({0: ["b", "a"], 1: ["b"]}, {"a"}, ["b"], id="one of two is resumed"),
        pytest.param({0: ["a"], 0.24: []}, {"b"}, ["a"], id="too soon to look again"),
        pytest.param({0: ["a"], 0.25: []}, {"a", "b"}, [], id="time to look again"),
    ],
)
def test_a_worker_of_queues_a_and_b(asked, taken, settled, tmp_path, monkeypatch):
    file = tmp_path / "queues.json"
    monkeypatch.setattr(directives, "_PATH", str(file))
    broker, pause = BrokerWithQueues("ab"), Pause(Pool(None, print), Tracker())
    for now, paused in asked.items():
        file.write_text(json.dumps({"paused": paused}))
        pause.step(broker, now)
    assert (broker.taken, pause.settled) == (taken, settled)
    for name in "ab":
        assert pause.holds_back(HeldFrom(name), None) is (name not in taken)
        assert not pause.holds_back(HeldFrom(name, can_leave=False), None)
