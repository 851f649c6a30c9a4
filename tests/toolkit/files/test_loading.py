import itertools
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cfemu
from cfemu.scenario import Scenario
from cfemu_shared.errors import InputError
from cfemu_shared.files.settings import parse_settings, read_settings_file
from cfemu_shared.scenario import Radio, parse_scenario

POWER = "ue,a,b\nu,-60,-61\n"


def test_presets():
    assert Scenario.load() == Scenario.load(None) == Scenario.load({}) == Scenario()
    assert Scenario.load("paper-fitted").radio.path_loss_exponent == 2.7
    with pytest.raises(InputError, match="Did you mean 'paper-fitted'"):
        Scenario.load("paper-fited")


def test_a_preset_loads_no_heavy_library():
    code = (
        "import sys; from cfemu.scenario import Scenario; Scenario.load('paper-fitted');"
        "sys.exit(', '.join({'pandas', 'scipy', 'h5py', 'openpyxl'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.toml", 'preset = "paper-fitted"\r\n[Radio]\r\nCarrier_Hz = 3.5e9\r\n[scheduler]\nscheme = "CI "'),
        ("s.YML", "preset: paper-fitted\nnetwork:\nradio:\n  carrier_hz: 3.5e9\nscheduler.scheme: ci\n"),
        ("s.json", '{"preset": "paper-fitted", "radio": {"carrier_hz": 3.5e9}, "scheduler.scheme": "ci"}'),
    ],
)
def test_scenario_files(write, name, text, encoding):
    assert Scenario.load(write(text, name, encoding)) == Scenario(
        radio=Radio(carrier_hz=3.5e9, path_loss_exponent=2.7), scheduler={"scheme": "ci"}
    )


@pytest.mark.parametrize(("name", "text"), [("s.toml", ""), ("s.yaml", "# seed: 2\n"), ("s.json", "{}")])
def test_an_empty_scenario_gives_the_defaults_with_a_warning(write, caplog, name, text):
    assert Scenario.load(write(text, name)) == Scenario()
    assert f"{name} is empty" in caplog.text


@pytest.mark.slow
def test_a_sweep_tells_each_doubt_about_a_file_once(write, caplog):
    source = {"network": {"rx_power_dbm": write("-50,-250\n-55,-58\n")}}
    cfemu.sweep(source, {"seed": [1, 2, 3]}, drops=1, radio=False, workers=1)
    assert caplog.text.count("no_link = -250") == 1


def test_yaml_reads_exponents_as_numbers(write):
    assert read_settings_file(write("a.b: [2.4e9, no]", "s.yaml")) == {"a.b": [2.4e9, "no"]}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", "seed = 1\nrounds =\n", "s.toml: .*line 2"),
        ("s.toml", 'network.taps = "C:\\data\\g.csv"', "single quotes"),
        ("s.yaml", "seed: 1\nseed: 2\n", "s.yaml: .*line 2"),
        ("s.json", '{"seed": 1, "Seed": 2}', "given twice"),
        ("s.json", "[1]", "must hold a table"),
        ("s.ini", "", "must end in"),
        ("s.toml", "[radio]\nsnr = 3", "radio.snr: unknown key; the nearest known key is radio.snr_db"),
        ("s.toml", "network = 3", "network: must be a table"),
        ("s.toml", "network.taps = 3", "network.taps: must be a list"),
    ],
)
def test_bad_scenario_files(write, name, text, message):
    with pytest.raises(InputError, match=message):
        Scenario.load(write(text, name))


def test_paths_count_from_the_file_but_from_here_in_overrides(write):
    write("-60,-61\n", "study/p.csv")
    write("-70,-71\n", "p.csv")
    file = write("network.rx_power_dbm = '.\\p.csv'", "study/s.toml")
    assert Scenario.load(Path(file)).network.rx_power_dbm == [[-60, -61]]
    assert Scenario.load(file, {"network.rx_power_dbm": "p.csv"}).network.rx_power_dbm == [[-70, -71]]
    assert Scenario.load(file, {"network.rx_power_dbm.transpose": True}).network.ues == 2


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        (" 2.4e9 ", 2.4e9),
        ("True", True),
        ("null", None),
        ("none", "none"),
        ("-inf", -math.inf),
        ('"12"', "12"),
        ("runs/a=b.csv", "runs/a=b.csv"),
        (r"C:\new\table.csv", r"C:\new\table.csv"),
        ("[[1, 2.5], [null, 4]]", [[1, 2.5], [None, 4]]),
        ("[a, b]", ["a", "b"]),
        (r'{file = "C:\new\x.mat", transpose = true}', {"file": r"C:\new\x.mat", "transpose": True}),
        (r"{file=C:\new\x.mat,variable=P}", {"file": r"C:\new\x.mat", "variable": "P"}),
        ('[{"ap": 1}]', [{"ap": 1}]),
    ],
)
def test_set_flags(text, value):
    parsed = parse_settings([f"a.b={text}"])
    assert parsed == {"a.b": value}
    assert type(parsed["a.b"]) is type(value)


@pytest.mark.parametrize("setting", ["seed", "=1", "a=[1, 2"])
def test_bad_set_flags(setting):
    with pytest.raises(InputError, match="--set"):
        parse_settings([setting])


def test_file_options_by_flag_in_any_order(write):
    flags = ["network.rx_power_dbm.transpose=true", f"network.rx_power_dbm={write('-60,-61')}"]
    assert Scenario.load("paper", parse_settings(flags)).network.rx_power_dbm == [[-60], [-61]]


def test_a_saved_result_needs_none_of_its_files(write):
    scenario = Scenario(seed=7, network={"rx_power_dbm": write(POWER)})
    Path("data.csv").unlink()
    saved = scenario.model_dump(mode="json")
    assert parse_scenario(saved).network == scenario.network
    assert Scenario.load(write(json.dumps({"schema": 1, "scenario": saved}), "result.json")) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_replace_changes_only_the_copy():
    original = Scenario(radio={"symbols": 2})
    changed = original.replace({"radio.snr_db": 10, "mobility.speed_mps": np.float64(3)})
    assert (changed.radio.symbols, changed.radio.snr_db, changed.mobility.speed_mps) == (2, 10, 3)
    assert (original.radio.snr_db, original.mobility) == (20, None)
    assert changed.replace({"mobility": None}).mobility is None


def test_new_data_bring_their_own_sizes_and_names(write):
    named = Scenario().replace({"network.rx_power_dbm": write(POWER)})
    assert (named.network.ues, named.replace({"seed": 2}).network.ap_names) == (1, ["a", "b"])
    other = named.replace({"network.path_loss_db": write("80\n90\n")}).network
    assert (other.rx_power_dbm, other.ap_names) == ([[-60], [-70]], None)
    saved = {"schema": 1, "scenario": Scenario().model_dump()}
    assert Scenario.load(saved, {"network.taps": [[3, 4]]}).network.aps == 2
    with pytest.raises(InputError, match=r"network\.ues has 20"):
        Scenario(network={"ues": 20}).replace({"network.rx_power_dbm": write(POWER)})


def test_the_constructor_leaves_its_arguments_alone(write):
    network = {"rx_power_dbm": {"file": write(POWER)}}
    Scenario(network=network)
    assert network == {"rx_power_dbm": {"file": "data.csv"}}


def test_the_constructor_raises_input_error():
    with pytest.raises(InputError) as caught:
        Scenario(scheduler={"beta": -1})
    assert [problem["key"] for problem in caught.value.problems] == ["scheduler.beta"]


def test_null_unsets_a_dotted_key():
    limited = Scenario(fronthaul={"rate_mbps": 1})
    changed = limited.replace(parse_settings(["fronthaul.rate_mbps=null", "radio.snr_db=null"]))
    assert (changed.fronthaul.rate_mbps, changed.radio.snr_db) == (None, None)


def test_a_new_preset_applies_to_a_scenario_that_was_loaded_before():
    assert Scenario.load("paper-fitted").replace({"preset": "paper"}).radio.path_loss_exponent == 3
    saved = {"schema": 1, "scenario": Scenario(seed=4).model_dump(mode="json")}
    again = Scenario.load(saved, {"preset": "paper-fitted"})
    assert (again.seed, again.radio.path_loss_exponent) == (4, 2.7)


def test_a_change_of_preset_takes_the_old_one_away_and_keeps_the_users_keys():
    own = {"seed": 4, "radio.tx_power_dbm": 10, "control.loss": 0.1}
    for old, new in itertools.permutations(["paper", "paper-fitted", "book"], 2):
        assert Scenario.load(old, own).replace({"preset": new}) == Scenario.load(new, own)


def test_data_set_the_size_of_a_preset_that_has_one():
    network = Scenario(preset="book", network={"ue_positions": [[1, 2], [3, 4]]}).network
    assert (network.ues, network.aps) == (2, 100)
    assert Scenario.load("book", {"network.ap_positions": [[1, 2]]}).network.aps == 1


LOSSES = {"network": {"path_loss_db": [[70.1, 80], [np.nan, 63.37]]}, "radio": {"tx_power_dbm": 23}}


@pytest.mark.slow
@pytest.mark.parametrize("saved_as", ["scenario", "result", "scenario of a result"])
def test_powers_from_losses_follow_the_transmit_power_after_loading(saved_as):
    result = cfemu.run(LOSSES, mode="inprocess")
    source = {"scenario": cfemu.Scenario(**LOSSES), "result": result, "scenario of a result": result["scenario"]}
    changed = cfemu.Scenario.load(source[saved_as], {"radio.tx_power_dbm": 5}).replace({"radio.tx_power_dbm": 10.5})
    assert changed.network.rx_power_dbm == [[10.5 - 70.1, 10.5 - 80], [None, 10.5 - 63.37]]

    table = cfemu.sweep(source[saved_as], {"radio.tx_power_dbm": [0, 5, 15, 20]}, drops=1, radio=False, workers=1)
    assert table["links"].tolist() == [0, 1, 2, 3]


def test_measured_powers_that_replace_losses_stay_as_they_are():
    changes = {"network.rx_power_dbm": [[-50, -51], [-52, -53]], "radio.tx_power_dbm": 0}
    assert cfemu.Scenario(**LOSSES).replace(changes).network.rx_power_dbm == [[-50, -51], [-52, -53]]


def test_a_transmit_power_that_takes_a_received_power_out_of_range_is_refused():
    with pytest.raises(cfemu.InputError, match=r"radio\.tx_power_dbm: takes a received power out of the range"):
        cfemu.Scenario(network={"rx_power_dbm": [[-390]], "rx_power_for_tx_dbm": 50})


def test_losses_can_be_unset_after_loading_but_their_transmit_power_cannot_be_changed():
    loaded = cfemu.Scenario(**LOSSES)
    assert loaded.replace({"network.path_loss_db": None}).network.rx_power_dbm is None
    with pytest.raises(cfemu.InputError, match=r"Set radio\.tx_power_dbm"):
        loaded.replace({"network.rx_power_for_tx_dbm": 10})
