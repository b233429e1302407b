"""Adds up squares. On the way, two tasks run until the test sets a Variable of their name."""

import socket
import time

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import Variable, dag, task


@task
def numbers():
    return [1, 2, 3]


@task
def square(number):
    return number * number


@task
def hold(name):
    print(f"Holding on {socket.gethostname()}")
    while Variable.get(name, default=None) is None:
        time.sleep(1)
    return socket.gethostname()


@task
def total(values):
    return sum(values)


# With no retries, a task that is cut short fails the run.
@dag(schedule=None, is_paused_upon_creation=False, default_args={"retries": 0})
def squares():
    values = square.expand(number=numbers())
    rolled = hold.override(task_id="rolled")("rolled")
    evicted = hold.override(task_id="evicted")("evicted")
    shell = BashOperator(task_id="shell", bash_command="hostname")
    values >> rolled >> evicted >> shell >> total(values)


squares()
