"""What delta signalling sends, on a case worked out by hand."""

from tests.support import column, local, series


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
