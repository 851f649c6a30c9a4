from collections.abc import Callable

import httpx
import numpy as np
import pytest

Finished = Callable[..., str]

ABSOLUTE = {"powers": "absolute"}
# UE 0 is out of reach, so that a UE's number is not its row among those that send.
NETWORK = {"rx_power_dbm": [[None, None], [-30, -40], [-40, -30], [-50, -50]]}


def points_of(part: dict[str, list[float]]) -> np.ndarray:
    return np.array([part["i"], part["q"]]).T


def test_the_points_of_a_ue_are_those_of_the_result(http: httpx.Client, finished: Finished) -> None:
    run_id = finished(rounds=2, network=NETWORK, radio=ABSOLUTE, data={"constellation_ue": 3})
    entry = http.get(f"/v1/runs/{run_id}").json()["rounds"][1]
    view = http.get(f"/v1/runs/{run_id}/view/rounds/1/ues/3").json()
    exact = points_of(entry["constellation"])[:256]
    is_far = (np.abs(exact) >= 126.5 / 64).any(axis=1)
    assert is_far.any()
    np.testing.assert_allclose(points_of(view["points"]), exact[~is_far], atol=1 / 127)
    np.testing.assert_allclose(points_of(view["clipped"]), exact[is_far].clip(-127 / 64, 127 / 64), atol=1 / 127)
    for name in ("ue", "throughput_mbps", "ber", "sinr_db"):
        assert view[name] == entry["ues"][3][name]
    assert http.get(f"/v1/runs/{run_id}/view/rounds/1").json()["constellation_ue"] == 3


@pytest.mark.parametrize(("direction", "query"), [("downlink", ""), ("both", "?direction=downlink")])
def test_the_downlink_has_its_own_points(http: httpx.Client, finished: Finished, direction: str, query: str) -> None:
    run_id = finished(network=NETWORK, radio=ABSOLUTE, data={"direction": direction, "constellation_ue": 2})
    (entry,) = http.get(f"/v1/runs/{run_id}").json()["rounds"]
    view = http.get(f"/v1/runs/{run_id}/view/rounds/0/ues/2{query}").json()
    exact = points_of(entry["downlink_constellation"])[:256]
    np.testing.assert_allclose(points_of(view["points"]), exact[(np.abs(exact) < 126.5 / 64).all(axis=1)], atol=1 / 127)
    for name in ("throughput_mbps", "ber", "sinr_db"):
        assert view[name] == entry["ues"][2][f"downlink_{name}"]
    assert http.get(f"/v1/runs/{run_id}/view/rounds/0").json()["constellation_ue"] == 2


@pytest.mark.parametrize(
    ("sections", "ue", "sends"),
    [({}, 0, False), ({"control": {"loss": 1}}, 1, False), ({"fronthaul": {"delay_ms": 1}}, 1, True)],
    ids=["out of reach", "nobody sends", "all late"],
)
def test_a_ue_without_points(http: httpx.Client, finished: Finished, sections: dict, ue: int, sends: bool) -> None:
    run_id = finished(network=NETWORK, radio=ABSOLUTE, data={}, **sections)
    view = http.get(f"/v1/runs/{run_id}/view/rounds/0/ues/{ue}").json()
    assert view["points"] == view["clipped"] == {"i": [], "q": []}
    assert (view["throughput_mbps"], view["sinr_db"]) == (0, -100 if sends else None)


def test_the_setup_has_what_the_scenario_leaves_open(http: httpx.Client, finished: Finished) -> None:
    sections = {"data": {"split": "local", "modulation": "16qam"}, "spectral_efficiency": {"coherence_symbols": 50}}
    data = http.get(f"/v1/runs/{finished(network=NETWORK, radio=ABSOLUTE, **sections)}/view").json()["data"]
    assert (data["combiner"], data["block_symbols"]) == ("lp-mmse", 50)
    levels = (points_of(data["ideal"]) * np.sqrt(10)).round(6).tolist()
    assert sorted(levels) == [[i, q] for i in (-3, -1, 1, 3) for q in (-3, -1, 1, 3)]


def test_a_constellation_that_does_not_exist_is_refused(http: httpx.Client, finished: Finished) -> None:
    plain, with_data = finished(network=NETWORK), finished(network=NETWORK, radio=ABSOLUTE, data={})
    for path, message in {
        f"{plain}/view/rounds/0/ues/1": "carries no data",
        f"{with_data}/view/rounds/0/ues/1?direction=downlink": "carries no downlink data",
        f"{with_data}/view/rounds/0/ues/4": "no UE 4",
        f"{with_data}/view/rounds/1/ues/1": "no view of round 1",
    }.items():
        answer = http.get(f"/v1/runs/{path}")
        assert (answer.status_code, message in answer.json()["error"]) == (404, True), path
