"""What delta signalling sends, on cases worked out by hand."""

from tests.support import column, local, one_ap, series


def test_delta_signalling_sends_a_new_slot_even_if_the_offset_stays():
    # UE 1 walks from AP 1 to where AP 0 serves it too. The APs then conflict, and AP 1 moves to slot 1.
    result = local(
        rounds=3,
        network={"ap_positions": [[0, 0], [30, 0]], "ue_positions": [[0, 5], [35, 0]], "taps": [[4, 4]] * 2},
        radio={"snr_db": None, "shadowing_db": 0},
        mobility={"trace": [[0, 1, 35, 0], [0.1, 1, 15, 0]]},
        scheduler={"symbol_reuse": "colouring", "placement": "sticky"},
        control={"signalling": "delta"},
    )
    before, after, _ = (
        {(link["ap"], link["ue"]): (link["offset"], link["slot"]) for link in entry["links"]}
        for entry in result["rounds"]
    )
    assert before == {(0, 0): (0, 0), (1, 1): (0, 0)}
    assert after == {(0, 0): (0, 0), (0, 1): (4, 0), (1, 1): (0, 1)}
    assert series(result, "control_bits") == [2 * 6, 2 * 6, 0]
    assert set(column(result, "state")) == {"ok"}
    assert max(series(result, "mse")[1:]) < 1e-12


def test_a_grant_that_is_given_up_in_a_later_round_is_sent_anew():
    # The attempts at 0 and 120 ms fail. The update of round 1 still waits for them, and that of round 2 starts anew.
    result = local(
        rounds=4,
        network=one_ap([1, 4]),
        mobility={"speed_mps": 0},
        control={"signalling": "delta", "retries": 1, "timeout_ms": 120},
        events=[{"round": index, "ap": 0, "target": "control", "state": s} for index, s in ((0, "down"), (2, "up"))],
    )
    assert series(result, "control_bits") == [12, 12, 12, 0]
    assert series(result, "silent_links") == [2, 2, 0, 0]
    assert series(result, "latency_median_ms") == [None, None, 0, None]
