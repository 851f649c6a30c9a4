import httpx
import pytest

import cfemu

CASES = [
    ({"radio": {"snr": 3}}, "radio.snr", "nearest known key is radio.snr_db"),
    ({"radio": {"beta": 3}}, "radio.beta", "nearest known key is scheduler.beta"),
    ({"sheduler": {}}, "sheduler", "nearest known key is scheduler"),
    ({"network": {"aps": 0}}, "network.aps", "greater than or equal to 1, not 0"),
    ({"network": {"aps": True}}, "network.aps", "true or false"),
    ({"control": {"loss": 1.5}}, "control.loss", "less than or equal to 1, not 1.5"),
    ({"scheduler": {"scheme": "asp"}}, "scheduler.scheme", "did you mean 'aps'"),
    ({"radio": {"subcarriers": 8}}, "radio.cyclic_prefix", "at most radio.subcarriers (8)"),
    ({"network": {"rx_power_dbm": [[-50, -50], [-50]]}}, "network.rx_power_dbm", "row 1 has 1 cells"),
    ({"network": {"ues": 3, "rx_power_dbm": [[-50]]}}, "network.rx_power_dbm", "network.ues has 3"),
    ({"control": {"loss": 0.9, "burst_length": 2}}, "control.burst_length", "at least"),
    ({"events": [{"round": 1, "ap": 75, "state": "down"}]}, "events[0].ap", "below network.aps (75)"),
    ({"scheduler": {"update_every": 2}}, "scheduler.update_every", "needs [mobility]"),
    ({"spectral_efficiency": {}}, "radio.powers", "absolute"),
    ({"radio": {"powers": "absolute", "snr_db": 5}}, "radio.snr_db", "set radio.noise_dbm"),
    ({"timing": {"deadline_ms": 100}}, "timing.deadline_ms", "below timing.round_ms"),
]


@pytest.mark.parametrize(("sections", "key", "rule"), CASES)
def test_python_and_http_name_the_key_and_the_rule(deployment, sections, key, rule):
    with pytest.raises(cfemu.InputError) as caught:
        cfemu.Scenario(**sections)
    response = httpx.post(f"{deployment.url}/v1/runs", json=sections, trust_env=False, verify=False)
    assert response.status_code == 422
    for (problem,) in (caught.value.problems, response.json()["problems"]):
        assert problem["key"] == key
        assert rule in problem["message"]


def test_a_service_never_opens_a_path(deployment, tmp_path):
    (tmp_path / "power.csv").write_text("-50\n")
    body = {"network": {"rx_power_dbm": str(tmp_path / "power.csv")}}
    response = httpx.post(f"{deployment.url}/v1/runs", json=body, trust_env=False)
    assert response.status_code == 422
    assert "inline" in response.json()["error"]
