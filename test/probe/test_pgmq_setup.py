"""The names and the connection string that the probe gives pgmq. Nothing here connects."""

import json
from pathlib import Path

import pytest
from kombu import Connection
from kombu.transport.pgmq import CHARS_REPLACE_TABLE

from celery_operator_probe.brokers import table
from celery_operator_probe.brokers.pgmq.setup import name_that_fits

FORMATS = json.loads((Path(__file__).parent / "fixtures/stored-formats.json").read_text())


def fitted(queue):
    return name_that_fits(queue, queue.translate(CHARS_REPLACE_TABLE))


@pytest.mark.parametrize("case", FORMATS["pgmqNames"])
def test_names_are_those_that_the_operator_reads(case):
    assert fitted(case["queue"]) == case["name"]


def test_control_queues_fit_and_differ():
    names = {fitted(f"celery@{'long-' * 12}{pod}.celery.pidbox") for pod in "ab"}
    assert [len(name) for name in names] == [23, 23]


@pytest.mark.parametrize(
    ("url", "conn_string", "address"),
    [
        ("pgmq://", None, ("localhost:5432", "postgres")),
        ("pgmq://u:a%20b@DB:1//x", None, ("db:1", "x")),
        ("pgmq://a/x", "postgres://u:p@/w@b/y?sslmode=require", ("b:5432", "y")),
        ("pgmq://a/x", "host=b,c port=1,2 dbname='y z'", ("b:1", "y z")),
    ],
)
def test_the_address_is_the_one_that_is_dialled(url, conn_string, address):
    connection = Connection(url, transport_options={"conn_string": conn_string})
    assert table.setup_of(connection.transport).address(connection) == address
