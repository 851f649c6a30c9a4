"""In which round a message counts, when it comes just in time, too late, or during an outage."""

import pytest

from tests.support import local, one_ap, series

STILL = {"rounds": 4, "network": one_ap([4]), "mobility": {"speed_mps": 0}}


def event(index, state, target="ap"):
    return {"round": index, "ap": 0, "target": target, "state": state}


@pytest.mark.parametrize(
    ("delay_ms", "late_rounds"), [(5, 0), (5.000001, 1), (99.999999, 1), (100, 1), (105, 1), (105.000001, 2)]
)
def test_an_allocation_counts_from_the_first_deadline_that_it_meets(delay_ms, late_rounds):
    result = local(**STILL, fronthaul={"delay_ms": delay_ms})
    assert series(result, "unallocated_links") == [1] * late_rounds + [0] * (4 - late_rounds)
    assert series(result, "silent_links") == [0] * 4


@pytest.mark.parametrize(("delay_ms", "missing"), [(95, 0), (95.000001, 1)])
def test_a_report_counts_until_the_end_of_its_round_and_never_for_a_later_one(delay_ms, missing):
    assert series(local(**STILL, fronthaul={"delay_ms": delay_ms}), "reports_missing") == [missing] * 4


def test_a_retry_that_is_due_as_a_round_ends_belongs_to_the_next_one():
    control = {"loss": 1, "burst_length": 2, "retries": 2, "timeout_ms": 100}
    assert series(local(**STILL, control=control), "control_retries") == [0, 1, 2, 2]


@pytest.mark.parametrize("target", ["fronthaul", "ap"])
def test_an_allocation_that_arrives_during_an_outage_is_discarded(target):
    # That of round 0 arrives in the outage, that of round 1 fails, and that of round 2 arrives in round 3.
    result = local(**STILL, fronthaul={"delay_ms": 101}, events=[event(1, "down", target), event(2, "up", target)])
    assert series(result, "unallocated_links") == [1, 1, 1, 0]


def test_the_retries_of_an_ap_that_is_down_fail():
    # The one grant is sent again in round 1, before its acknowledgement is back.
    sections = STILL | {"scheduler": {"update_every": 9}, "control": {"delay_ms": 150, "retries": 1, "timeout_ms": 110}}
    assert series(local(**sections), "control_ack_bits") == [19, 19, 0, 0]
    assert series(local(**sections, events=[event(1, "down")]), "control_ack_bits") == [19, 0, 0, 0]


def test_events_act_in_order_of_their_rounds_and_the_later_one_of_a_round_wins():
    events = [event(3, "up"), event(2, "up"), event(2, "down"), event(1, "down"), event(1, "up"), event(0, "down")]
    result = local(**STILL, events=events)
    assert series(result, "aps_down") == series(result, "reports_missing") == [1, 0, 1, 0]


def test_a_link_that_comes_up_does_not_bring_up_its_ap():
    result = local(**STILL, events=[event(1, "down"), event(2, "up", "fronthaul"), event(3, "up")])
    assert series(result, "reports_missing") == [0, 1, 1, 0]
