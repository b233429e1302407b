import itertools
import random

import pytest

from celery_operator_probe.delivery import Delivery
from celery_operator_probe.delivery.deliveries import Deliveries

# From each state, in the order of the columns.
STATES = ("Received", "Held", "Offered", "Running", "Settling", "Settled")
MOVES = {
    "Received": ".yyyyy",
    "Held": ".yy.yy",
    "Offered": "...yyy",
    "Running": "....yy",
    "Settling": ".....y",
    "Settled": "......",
}


class Owner:
    pass


OWNER = Owner()


def move(deliveries, delivery, state):
    return deliveries.move(delivery, state, "slot" if state == "Held" else None)


def added(deliveries, task_id="1"):
    delivery = Delivery(object(), {"task": "t", "id": task_id}, "q", "q", True, OWNER)
    deliveries.add(delivery)
    return delivery


@pytest.mark.parametrize(("before", "after"), list(itertools.product(STATES, STATES)))
def test_transitions(before, after):
    deliveries = Deliveries()
    delivery = added(deliveries)
    move(deliveries, delivery, before)
    is_allowed = MOVES[before][STATES.index(after)] == "y"
    assert move(deliveries, delivery, after) is is_allowed
    assert delivery.state == (after if is_allowed else before)
    assert deliveries.all() == ([] if delivery.state == "Settled" else [delivery])
    assert deliveries.busy_slots == (delivery.state in ("Offered", "Running"))
    assert deliveries.waiting_count == (delivery.state in ("Received", "Held", "Offered"))


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_each_delivery_is_in_one_group_and_is_counted_once(seed):
    chance, deliveries = random.Random(seed), Deliveries()
    made = [added(deliveries, str(number)) for number in range(20)]
    for _ in range(200):
        delivery = chance.choice(made)
        if chance.random() < 0.1:
            deliveries.settle(delivery, chance.choice(["succeeded", "handedBack"]))
        else:
            move(deliveries, delivery, chance.choice(STATES[:-1]))
        unsettled = [each for each in made if each.state != "Settled"]
        assert sorted(deliveries.all(), key=made.index) == unsettled
    (row,) = deliveries.totals.take_changes(True)["tasks"]
    settled = row["succeeded"] + deliveries.totals.queues["q"]["handedBack"]
    assert (row["received"], settled) == (len(made), len(made) - len(unsettled))


def test_a_task_that_is_held_again_for_the_same_reason_keeps_its_place():
    deliveries = Deliveries()
    first, second = added(deliveries, "1"), added(deliveries, "2")
    for delivery in (first, second, first):
        deliveries.move(delivery, "Held", "slot")
    assert deliveries.waiting() == [first, second]


@pytest.mark.parametrize(("reason", "is_forgotten"), [("eta", True), ("slot", False)])
def test_a_request_lives_only_while_celery_or_a_policy_holds_it(reason, is_forgotten):
    deliveries, owner = Deliveries(), Owner()
    delivery = Delivery(object(), {}, "q", "q", True, owner)
    deliveries.add(delivery)
    deliveries.move(delivery, "Held", reason)
    del owner
    assert delivery.is_forgotten is is_forgotten
