"""Keys that a later release will add: left out at their defaults, and passed over by a client that lacks them."""

import json
from copy import deepcopy

import pytest
from pydantic import Field

import cfemu
from cfemu.cli.happenings import message_line
from cfemu.cli.summary import summary_text
from cfemu.deployment.client import CpuClient
from cfemu.output import write_outputs
from cfemu_cpu.results.run import Run
from cfemu_shared.scenario import Control, Event, Radio, Scenario
from cfemu_shared.scenario.saved import known_values, saved_json
from cfemu_shared.scenario.section import Section
from cfemu_shared.scenario.transport import TransportOverride
from tests.support import local

SMALL = {
    "rounds": 3,
    "network": {"aps": 2, "ues": 2, "area_m": 9},
    "radio": {"powers": "absolute"},
    "control": {"per_ap": [{"ap": 1, "loss": 0.5}]},
    "data": {},
    "events": [{"round": 1, "set": {"control.loss": 0.1, "scheduler.options.Own": 1}}],
}
NEW_EVENTS = [{"round": 1, "cable": "hall", "state": "down"}, {"round": 1, "set": {"weather.rain_mm": 2}}]


class Weather(Section):
    rain_mm: float = 0
    is_windy: bool = False


class LaterRadio(Radio):
    tilt_deg: float = 0


class LaterOverride(TransportOverride):
    hops: int = 1


class LaterControl(Control):
    per_ap: list[LaterOverride] = Field([])


class LaterEvent(Event):
    weight: int = 1


class Later(Scenario):
    radio: LaterRadio = LaterRadio()
    control: LaterControl = LaterControl()
    events: list[LaterEvent] = Field([])
    weather: Weather = Weather()


def saved(values):
    scenario = Later.model_validate(values)
    in_a_result = Run(id="", rounds_wanted=1).replayable(scenario)
    assert json.loads(saved_json(scenario)) == in_a_result
    assert Later.model_validate(in_a_result) == scenario
    return in_a_result


def test_new_keys_are_saved_only_where_they_differ_from_their_defaults():
    plain = SMALL | {"events": [{"round": 1, "ue": 0, "state": "down"}]}
    today = local(**plain)["scenario"]
    assert saved(plain | {"weather": {"rain_mm": 0}}) == today
    changed = deepcopy(today) | {"weather": {"rain_mm": 2}}
    changed["radio"]["tilt_deg"] = 5
    changed["control"]["per_ap"][0]["hops"] = 2
    assert saved(changed) == changed


@pytest.fixture
def results():
    """One of today, and the same from a newer CPU."""
    result = local(**SMALL)
    newer = deepcopy(result) | {"news": {}}
    scenario = newer["scenario"]
    scenario["weather"] = {"rain_mm": 2}
    scenario["radio"]["tilt_deg"] = scenario["data"]["layers"] = scenario["control"]["per_ap"][0]["hops"] = 2
    scenario["events"][0]["set"]["radio.tilt_deg"] = 3
    scenario["events"] += NEW_EVENTS
    newer["provenance"]["compiler"] = "any"
    return result, newer


def test_what_is_known_stays(results):
    result, newer = results
    known, unknown = known_values(newer["scenario"])
    assert known == result["scenario"]
    assert set(unknown) == {
        *("weather", "radio.tilt_deg", "data.layers", "control.per_ap.hops", "events.cable", "weather.rain_mm")
    }


@pytest.mark.usefixtures("undrawn")
def test_the_summary_and_the_files_pass_over_unknown_keys(results, tmp_path, caplog):
    result, newer = results
    assert summary_text(newer).splitlines()[:10] == summary_text(result).splitlines()[:10]
    write_outputs(tmp_path, newer, None, None)
    assert json.loads((tmp_path / "result.json").read_text()) == newer
    assert "the plots pass over weather, " in caplog.text


def test_an_unknown_value_is_refused_with_advice(results, tmp_path):
    result, _ = results
    result["scenario"]["data"]["modulation"] = "4096qam"
    with pytest.raises(cfemu.InputError, match=r"upgrade it: data\.modulation"):
        write_outputs(tmp_path, result, None, None)


def test_a_watcher_shows_what_it_does_not_know():
    assert message_line("event", NEW_EVENTS[0]) == 'from round 1 on: {"cable": "hall", "state": "down"}'
    assert message_line("weather", {"rain_mm": 2}) == 'weather: {"rain_mm": 2}'


def test_an_emulator_passes_over_unknown_events_of_others(deployment, monkeypatch):
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    real = CpuClient.events

    def with_a_new_first_event(client, run_id, offset):
        return {"events": [NEW_EVENTS[0], *real(client, run_id, 0)["events"][1:]][offset:]}

    monkeypatch.setattr(CpuClient, "events", with_a_new_first_event)
    with cfemu.Emulator(SMALL | {"events": []}, cpu=deployment.url) as network:
        for loss in (0.1, 0.2, 0.3):
            network.change({"set": {"control.loss": loss}})
            assert network.observe().scenario.control.loss == (0 if loss == 0.1 else loss)
        assert len(network._run.script.events) == 2
