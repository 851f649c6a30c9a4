"""`network.rician_k_db` takes a file as the other matrices do, and also a number or a word, which are none."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import cfemu
from cfemu.inspection.findings import Findings
from cfemu.inspection.report import report_text
from cfemu.scenario import Scenario
from cfemu.sweeps.grid import parse_flags
from cfemu.sweeps.study import load_study
from cfemu_cpu.dashboard.uploads import uploaded_scenario
from cfemu_shared.errors import InputError
from cfemu_shared.files.settings import parse_settings
from cfemu_shared.scenario import parse_scenario
from cfemu_shared.scenario.saved import saved_values

KEY = "network.rician_k_db"
K_DB = [[12.5, None], [0, -3], [None, 7]]
ARRAY = np.array(K_DB, dtype=float)
NAMED = "ue,hall,lab\nanna,12.5,\nben,0,-3\ncleo,-inf,7\n"


def loaded(value, **others):
    return Scenario(network={"rician_k_db": value, **others}).network


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (NAMED, {}),
        ("12.5,NaN\n0,-3\n-Inf,7\n", {}),
        ("hall;lab\n12,5 dB;\n0 dB;-3 dB\n;7 dB\n", {}),
        ("ap,anna,ben,cleo\nhall,12.5,0,\nlab,,-3,7\n", {"transpose": True}),
        ("ue,ap,distance,K-factor (dB)\n0,0,9,12.5\n1,0,30,0\n1,1,80,-3\n2,1,20,7\n", {}),
        ("0,0,12.5\n1,0,0\n1,1,-3\n2,1,7\n", {"layout": "long"}),
        ("10.5,-999\n-2,-5\n-999,5\n", {"no_link": -999, "offset_db": 2, "unit": "dB"}),
    ],
)
def test_a_text_file(write, caplog, text, options):
    network = loaded({"file": write(text), **options})
    assert (network.rician_k_db, network.ues, network.aps) == (K_DB, 3, 2)
    assert (network.rx_power_dbm, network.taps, caplog.messages) == (None, None, [])


def test_arrays_frames_and_their_files(write):
    np.save("k.npy", ARRAY)
    np.savez("k.npz", other=np.ones((3, 2)), rician_k_db=ARRAY)
    savemat("k.mat", {"K": np.dstack([ARRAY.T + 1, ARRAY.T])})
    frame = pd.DataFrame(ARRAY, ["anna", "ben", "cleo"], ["hall", "lab"])
    frame.to_excel("k.xlsx")
    stack = {"file": "k.mat", "index": 1, "transpose": True}
    for value in (ARRAY, frame, "k.npy", "k.npz", "k.xlsx", stack, f"./{write(NAMED, 'k')}", Path("k")):
        assert loaded(value).rician_k_db == K_DB


def test_the_other_files_order_the_nodes_and_keep_their_links(write):
    powers = write("ue,lab,hall\ncleo,-61,-62\nanna,-63,-64\nben,-65,-66\n", "p.csv")
    network = loaded(write(NAMED), rx_power_dbm=powers)
    assert network.rician_k_db == [[7, None], [None, 12.5], [-3, 0]]
    assert network.rx_power_dbm == [[-61, -62], [-63, -64], [-65, -66]]
    assert loaded(write(NAMED), ap_positions=write("ap,x,y\nlab,0,0\nhall,50,9\n", "a.csv")).ap_names == ["lab", "hall"]
    few = loaded(write("ue,ap,k\nben,hall,4\n"), rx_power_dbm=powers)
    assert few.rician_k_db == [[None, None], [None, None], [None, 4]]


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 0, 10], [0, 10, 0], [10, 0, 0]],
        [[0, 0, 0]] * 4,
        [[0.2, 0.9], [0.5, 0.1]],
        [[-100, 100], [-100, 30], [-100, -100], [-100, 2]],
        [[3.5, level, level + 1.5, 60] for level in range(-20, 20, 3)],
    ],
)
def test_no_values_within_the_range_are_questioned(write, caplog, rows):
    assert loaded(write("\n".join(",".join(map(str, row)) for row in rows))).rician_k_db == rows
    assert not caplog.messages


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("3,-999\n4,5\n", {}, "row 1, column 2: '-999' is not between -100 and 100 dB"),
        ("3,-999\n4,5\n", {}, "no_link = -999 if it stands for no direct path"),
        ("3,inf\n4,5\n", {}, "'inf' is not between"),
        ("ue,ap,K (linear)\n0,0,4\n", {}, "'K (linear)' does not name K-factors in dB"),
        ("ue,ap,rx_power_dbm\n0,0,-60\n", {}, "does not name K-factors in dB"),
        ("3 dBm,4 dBm\n5 dBm,6 dBm\n", {}, "its cells are in 'dbm'"),
        ("0,1,2\n5,7,3\n", {}, "the first row may hold indices"),
        ("0,0,12.5\n0,1,3\n1,0,0\n1,1,-3\n", {}, 'Set layout = "long"'),
        ("ue,x,y,hall\nanna,3,4,5\n", {}, "looks like a coordinate"),
        (NAMED, {"unit": "mW"}, "the option unit cannot be 'mw'"),
        (NAMED, {"time_unit": "s"}, "the option time_unit does not apply"),
    ],
)
def test_refusals(write, asked, text, options, message):
    answer = asked(KEY, write(text), **options)
    assert answer.startswith(f"error: {KEY}: ")
    assert message in answer


def test_a_stated_unit_overrules_a_name(write, asked):
    np.savez("k.npz", K_lin=ARRAY)
    assert "'K_lin' does not name" in asked(KEY, "k.npz")
    assert asked(KEY, "k.npz", unit="dB") == ""


@pytest.mark.parametrize(
    ("value", "meant"),
    [(0, 0), ("-2.5", -2.5), (np.float32(3), 3), (np.int64(3), 3), (np.array(3.0), 3), (" Distance", "distance")],
)
def test_one_value_is_no_file_and_describes_no_nodes(value, meant):
    book = Scenario.load("book")
    for scenario in (Scenario.load("book", {KEY: value}), book.replace({KEY: value})):
        assert scenario.network == book.network.model_copy(update={"rician_k_db": meant})
    traced = Scenario(network={"rician_k_db": value}, mobility={"trace": [[0, 0, 1, 1], [0, 1, 2, 2]]})
    assert traced.network.ues == 2
    assert traced.replace({"network.ue_positions": np.ones((2, 2))}).network.rician_k_db == meant


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([[1, 2], [3, "x"]], "[1][1]: must be a number, not 'x'"),
        ([[1, "NaN"], [3, 4]], "[0][1]: must be a finite number, not 'NaN'"),
        ([[1, 2], [np.inf, 4]], "[1][0]: must be a finite number, not inf"),
        ([[1, 200], [3, 4]], "[0][1]: must be less than or equal to 100, not 200"),
        ([[1, [2]], [3, 4]], "[0][1]: must be a number, not a list"),
        ([[1, np.nan], 3], "[1]: must be a list, not 3"),
        ([[1, 2, 3], [4, 5]], ": row 1 has 2 cells, but row 0 has 3"),
        ([], ": must have at least 1 entry, not 0"),
        (np.nan, ": must be a finite number, not nan"),
        ("distanse", """: must be a number, "distance" or a K×L matrix, not 'distanse'"""),
        ("3.5 dB", """: must be a number, "distance" or a K×L matrix, not '3.5 dB'"""),
    ],
)
@pytest.mark.parametrize("load", [Scenario.load, parse_scenario])
def test_a_bad_entry_or_word_gets_one_message(load, value, message):
    with pytest.raises(InputError) as refusal:
        load({"network": {"rician_k_db": value}})
    assert str(refusal.value) == KEY + message


def test_a_file_changes_a_run_as_the_same_inline_matrix_does(write):
    site = {
        "network": {"ue_names": ["anna", "ben", "cleo"], "ap_names": ["hall", "lab"], "area_m": 30},
        "radio": {"antennas": 2, "subcarriers": 64, "powers": "absolute"},
        "spectral_efficiency": {"processing": "mr"},
    }

    def outcome(value):
        summary = cfemu.run(Scenario.load(site, {KEY: value}), mode="inprocess")["summary"]
        return summary["mse"], summary["se_uplink_avg"], summary["se_uplink_min"]

    inline = outcome(K_DB)
    assert outcome(write("ue,lab,hall\ncleo,7,\nanna,,12.5\nben,-3,0\n")) == inline
    assert outcome(ARRAY) == inline
    assert outcome(pd.DataFrame(ARRAY, ["anna", "ben", "cleo"], ["hall", "lab"])[::-1]) == inline
    # Both the K-factors and their places matter.
    assert outcome(None)[1] != pytest.approx(inline[1], rel=1e-3)
    assert outcome(K_DB[::-1])[1] != pytest.approx(inline[1], rel=1e-3)


def test_set_and_replace(write):
    write("12.5,0,NaN\nNaN,-3,7\n", "k.csv")
    base = {"network": {"rician_k_db": "distance"}}
    scenario = Scenario.load(base, parse_settings([f"{KEY}.transpose=true", f"{KEY}.file=k.csv"]))
    assert scenario.network.rician_k_db == K_DB
    assert scenario.replace({KEY: np.zeros((4, 5))}).network.aps == 5
    assert scenario.replace({KEY: 6}).network.aps == 2
    with pytest.raises(InputError, match="needs one file for its options"):
        Scenario.load(base, {f"{KEY}.transpose": True})


def test_a_saved_scenario_needs_no_file_and_toml_no_null(write):
    write(NAMED, "site/k.csv")
    scenario = Scenario.load(write('[network]\nrician_k_db = "k.csv"', "site/s.toml"))
    Path("site/k.csv").unlink()
    assert Scenario.load(write(json.dumps(saved_values(scenario)), "saved.json")) == scenario
    inline = write("[network]\nrician_k_db = [[12.5, nan], [0, -3], [-inf, 7]]", "s.toml")
    assert Scenario.load(inline).network.rician_k_db == scenario.network.rician_k_db == K_DB


def test_a_sweep_mixes_all_kinds(write):
    write(NAMED, "site/k.csv")
    text = '[network]\nues = 3\naps = 2\n[sweep.grid]\nnetwork.rician_k_db = [-inf, 0, "distance", "k.csv"]'
    flags = parse_flags([f"{KEY}=null,0,distance,site/k.csv"])
    for study in (load_study(write(text, "site/s.toml")), load_study("site/s.toml", grid=flags)):
        assert [point.scenario.network.rician_k_db for point in study.points] == [None, 0, "distance", K_DB]


def test_inspect(write):
    assert "K-factor    -3 to 12.5 dB, 2 of 6 missing" in report_text(Findings.of("paper", {KEY: write(NAMED)}))


def test_a_service_opens_no_file(write):
    name = write(NAMED)
    with pytest.raises(InputError, match=KEY):
        parse_scenario({"network": {"rician_k_db": name}})
    for value in (name, f"{{file = {name}}}"):
        with pytest.raises(InputError, match="the CPU opens no files"):
            uploaded_scenario(b"seed = 1", "s.toml", [f"{KEY}={value}"])
    assert uploaded_scenario(b"seed = 1", "s.toml", [f"{KEY}=distance"]).network.rician_k_db == "distance"
