"""A member's polls beside other threads' commits, with the real client and its built-in server."""

import threading
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer

from celery_operator_probe.brokers.kafka.commits import Commits, Position
from celery_operator_probe.brokers.kafka.member import Member

TOPIC = "jobs"
FIRST = Position(0, 0)


@pytest.fixture
def channel():
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    producer.produce(TOPIC, b"task", partition=FIRST.partition)
    assert producer.flush(30) == 0
    (server,) = producer.list_topics(timeout=30).brokers.values()
    config = {
        "bootstrap.servers": f"{server.host}:{server.port}",
        "session.timeout.ms": 3000,
        "heartbeat.interval.ms": 100,
    }
    # The server lasts as long as the producer.
    yield SimpleNamespace(common_config=config, options={})


def expect_all_to_end(*jobs):
    ended = []
    threads = [
        threading.Thread(target=lambda job=job: ended.append(job()), daemon=True) for job in jobs
    ]
    for thread in threads:
        thread.start()
    deadline = time.monotonic() + 60
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    assert len(ended) == len(jobs)


def member_with_a_task(channel, commits, withdraw=lambda _partitions: None):
    member = Member(channel, TOPIC, commits, withdraw, lambda: None)

    def read():
        while not member.records:
            member.poll()
            time.sleep(0.01)

    expect_all_to_end(read)
    assert commits.take(FIRST) == 0
    return member


def test_a_renewal_and_the_answer_to_a_commit_do_not_wait_for_each_other(channel):
    commits = Commits(TOPIC)
    member = member_with_a_task(channel, commits)
    renewed = threading.Event()

    def renew():
        for _ in range(500):
            commits.flush(even_unchanged=True)
            time.sleep(0.001)
        renewed.set()

    def poll():
        while not renewed.is_set():
            member.poll()

    expect_all_to_end(renew, poll)
    member.close()


def test_a_task_can_start_and_end_while_its_partition_is_handed_over(channel):
    commits = Commits(TOPIC)
    pool_lock = threading.Lock()
    handing_over, starting, withdrawn = (threading.Event() for _ in range(3))

    def withdraw(_partitions):
        handing_over.set()
        starting.wait()
        with pool_lock:
            withdrawn.set()

    def run_task():
        handing_over.wait()
        with pool_lock:
            starting.set()
            commits.note_deaths(FIRST, 1)
        commits.finish(FIRST)

    member = member_with_a_task(channel, commits, withdraw)
    newcomer = Member(channel, TOPIC, Commits(TOPIC), lambda _partitions: None, lambda: None)

    def poll():
        while not withdrawn.is_set():
            newcomer.poll()
            member.poll()
            time.sleep(0.01)

    expect_all_to_end(run_task, poll)
    assert not commits.holds_any()
    member.close()
    newcomer.close()
