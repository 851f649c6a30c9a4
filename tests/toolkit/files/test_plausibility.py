"""Questions about matrices. Each is answered with the option that its own message gives."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from cfemu.scenario import Scenario
from cfemu_shared.files.keys import PATH_LOSS, RX_POWER

pytestmark = pytest.mark.usefixtures("write")

POWERS = pd.DataFrame(np.random.default_rng(1).normal(-76, 8, (24, 3)).round(1), columns=["hall", "lab", "yard"])
STEPS = np.arange(24)


def advice(message, *names):
    """The first setting of each option in `message`, parsed as a scenario file would be."""
    settings = [re.search(rf'{name} = (\[.*?\](?!")|"\w+"|[-\d.]+|true|nan)', message)[0] for name in names]
    return tomllib.loads("\n".join(settings))


def confirmation(message):
    return tomllib.loads(re.search(r"confirm with (\w+ = \S+)", message)[1])


def powers(key, file, **options):
    return np.array(Scenario.load("paper", {key: {"file": file, **options}}).network.rx_power_dbm, dtype=float)


def saved(table, **options):
    table.to_csv("t.csv", **{"index": False, "na_rep": "NaN", **options})
    return "t.csv"


EXTRAS = {
    "room": (RX_POWER, 1 + STEPS % 4),
    "metres about an origin": (RX_POWER, 9.5 * STEPS - 110),
    "negative metres": (RX_POWER, -15.5 * STEPS - 10),
    "a few negative metres": (RX_POWER, -0.3 * STEPS - 2),
    "a longitude among the powers": (RX_POWER, -73.98 - STEPS / 1e4),
    "Unix time": (RX_POWER, 1_700_000_000 + STEPS),
    "dates": (RX_POWER, [f"3 May 10:{step:02}" for step in STEPS]),
    "height": (PATH_LOSS, 1.5 + 0 * STEPS),
    "a latitude among the losses": (PATH_LOSS, 78.22 + STEPS / 1e4),
    "distance": (PATH_LOSS, 200.5 + 21 * STEPS),
}


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("extra", EXTRAS)
def test_a_column_of_something_else_is_questioned_and_can_be_left_out(asked, extra, named, transpose):
    key, column = EXTRAS[extra]
    table = (POWERS if key == RX_POWER else 20 - POWERS).assign(extra=column)
    file = saved(table, header=named)
    options = advice(asked(key, file, transpose=transpose), "ignore")
    assert options == {"ignore": ["extra" if named else 4]}
    assert asked(key, file, transpose=transpose, **options) == ""
    assert np.allclose(powers(key, file, transpose=transpose, **options), POWERS.T if transpose else POWERS)


@pytest.mark.parametrize(("named", "entry"), [(True, "lon"), (False, "row 4")])
def test_in_a_transposed_survey_the_extra_column_is_a_row(asked, named, entry):
    file = saved(POWERS.assign(lon=-73.98 - STEPS / 1e4).T, index=named, header=named)
    assert advice(asked(RX_POWER, file, transpose=True), "ignore") == {"ignore": [entry]}
    assert np.array_equal(powers(RX_POWER, file, transpose=True, ignore=entry), POWERS)


def test_more_coordinates_than_receivers_are_named_at_once(asked):
    table = POWERS.copy()
    for bus in range(6):
        on_duty = np.where(bus == STEPS % 6, 1, np.nan)
        table[f"bus{bus}_x"], table[f"bus{bus}_y"] = on_duty * (41.2 + STEPS / 1e3), on_duty * (-96.1 - STEPS / 1e3)
    options = advice(asked(RX_POWER, saved(table)), "ignore")
    assert options == {"ignore": ["*_x", "*_y"]}
    assert np.array_equal(powers(RX_POWER, "t.csv", **options), POWERS)
    assert advice(asked(RX_POWER, "t.csv", ignore="*_x"), "ignore") == options


def test_a_placeholder_and_extra_columns_come_in_one_message(asked):
    heard = POWERS.round().where(POWERS > -72)
    file = saved(heard.fillna(100).assign(LONGITUDE=-7500.5 - STEPS, FLOOR=STEPS % 3, USER=0))
    options = advice(asked(RX_POWER, file), "ignore", "no_link")
    assert options == {"ignore": ["LONGITUDE", "FLOOR", "USER"], "no_link": 100}
    assert np.array_equal(powers(RX_POWER, file, **options), heard, equal_nan=True)


def test_a_ray_tracers_table_with_its_header_in_a_comment(write, asked):
    header = "# <Receiver Set: street>\n# <X(m)> <Y(m)> <Z(m)> <Distance(m)> <Path Loss (dB)>\n"
    file = write(header + "1 90 75 2 85.1 97.5\n2 95 80 2 92.3 250\n3 99 86 2 99.8 101\n", "street.p2m")
    options = advice(asked(PATH_LOSS, file), "ignore", "no_link")
    assert np.array_equal(powers(PATH_LOSS, file, **options), [[-77.5], [np.nan], [-81]], equal_nan=True)


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize(("key", "filler"), [(RX_POWER, -200), (RX_POWER, -105), (RX_POWER, -1), (PATH_LOSS, 160)])
def test_a_filler_is_read_as_it_stands_with_a_warning(asked, key, filler, long):
    heard = POWERS.where(POWERS > -78)
    table = (heard if key == RX_POWER else 20 - heard).fillna(filler)
    file = saved(table.rename_axis("ue").reset_index().melt("ue", var_name="ap") if long else table)
    message = asked(key, file)
    assert message.startswith("warning")
    assert not np.isnan(powers(key, file)).any()
    assert np.allclose(powers(key, file, **advice(message, "no_link")), heard, equal_nan=True)
    assert asked(key, file, **confirmation(message)) == ""


@pytest.mark.parametrize("filler", [-100, -120])
def test_a_filler_in_few_cells_of_a_large_table(asked, filler):
    table = np.random.default_rng(2).uniform(-95, -50, (100, 20)).round()
    table.flat[::70] = filler
    assert advice(asked(RX_POWER, table), "no_link") == {"no_link": filler}


def test_two_placeholders(asked):
    heard = POWERS.round().where(POWERS > -76)
    file = saved(heard.fillna({"hall": 100}).fillna(-200))
    options = advice(asked(RX_POWER, file, no_link=100), "no_link")
    assert options == {"no_link": [100, -200]}
    assert np.array_equal(powers(RX_POWER, file, **options), heard, equal_nan=True)


def test_an_ap_that_hears_nobody_can_be_kept(asked):
    file = saved(POWERS.assign(dead=-999))
    assert np.isnan(powers(RX_POWER, file, **advice(asked(RX_POWER, file), "no_link"))).sum(axis=0).tolist() == [
        0,
        0,
        0,
        24,
    ]


@pytest.mark.parametrize("extras", [["pos_x", "pos_y"], ["lat", "lng"], ["distance_m"], ["Range (km)"]])
def test_headings_give_away_columns_whose_values_could_be_links(asked, extras):
    file = saved((20 - POWERS).assign(**dict.fromkeys(extras, 15 - POWERS["lab"])))
    message = asked(PATH_LOSS, file, unit="dB")
    assert advice(message, "ignore") == {"ignore": extras}
    assert asked(PATH_LOSS, file, **confirmation(message)) == ""


def test_the_columns_that_are_left_can_be_confirmed(asked):
    file = saved(POWERS.assign(room=1 + STEPS % 4, steady=-70.25))
    message = asked(RX_POWER, file, ignore="room")
    assert "steady (hardly varying)" in message
    assert asked(RX_POWER, file, ignore="room", **confirmation(message)) == ""


def test_ues_that_are_gathered_at_one_ap(asked):
    assert asked(RX_POWER, saved((POWERS - 30).assign(near=POWERS["lab"] / 2))) == ""


def test_linear_gains_over_the_noise_need_their_unit_too(asked):
    gains = np.array([[0.2, 3e-3], [4e-2, 5e-4]])
    assert advice(asked(RX_POWER, gains, offset_db=-74), "unit") == {"unit": "mW"}
    assert np.allclose(powers(RX_POWER, gains, offset_db=-74, unit="mW"), 10 * np.log10(gains) - 74)


@pytest.mark.parametrize(
    ("heading", "value", "options"),
    [("power_dbw", -90, {}), ("P (mW)", 1e-6, {}), ("rx_power_dbm", 1e-6, {"unit": "mW"})],
)
def test_the_unit_of_a_long_table(write, heading, value, options):
    assert powers(RX_POWER, write(f"ue,ap,{heading}\nu,a,{value}\n"), **options) == pytest.approx(-60)


def test_a_column_of_ratios(write, asked):
    assert "offset_db" in asked(RX_POWER, write("ue,ap,snr_db\nu,a,-25\nu,b,-40.5\n"))


def test_a_far_ap_is_kept_and_can_be_confirmed(asked):
    file = saved(POWERS.assign(far=POWERS["lab"] - 70))
    message = asked(RX_POWER, file)
    assert "far (far from the others)" in message
    assert powers(RX_POWER, file).shape == (24, 4)
    assert asked(RX_POWER, file, **confirmation(message)) == ""


@pytest.mark.parametrize(("shift_db", "start"), [(85, "error"), (74, "warning"), (58, "warning"), (30, "warning")])
def test_gains_over_the_noise(asked, shift_db, start):
    savemat("w.mat", {"gainOverNoisedB": POWERS.to_numpy() + shift_db})
    message = asked(RX_POWER, "w.mat")
    assert message.startswith(start)
    assert np.allclose(powers(RX_POWER, "w.mat", **advice(message, "offset_db")), POWERS + shift_db - 74)


def test_powers_are_held_against_the_transmit_power_of_the_scenario(write, caplog):
    file = write("-12,-40\n-55,-61\n")
    Scenario(network={"rx_power_dbm": file})
    assert not caplog.text
    assert Scenario(network={"rx_power_dbm": file}, radio={"tx_power_dbm": -15}).network.rx_power_dbm[0] == [-12, -40]
    assert "'-12' is more than the -15 dBm that a UE sends" in caplog.text


def test_a_loss_of_a_few_decibels(write, asked):
    assert "'3.5' would be 16.5 dBm received of 20 dBm sent" in asked(PATH_LOSS, write("80,3.5\n75,91\n"))


def test_lists_are_not_judged(caplog):
    Scenario(network={"rx_power_dbm": [[35, -200, -200], [-200, -200, -60]]})
    Scenario(network={"path_loss_db": [[3, 250, 250], [250, 250, 60]]})
    assert not caplog.text


@pytest.mark.parametrize("seed", range(40))
def test_real_networks_raise_no_question(asked, seed):
    generator = np.random.default_rng(seed)
    ues, aps = generator.choice([1, 2, 3, 4, 12, 50], 2)
    places_m = generator.random((ues + aps, 2)) * generator.choice([20, 100, 1000])
    distances_m = 2 + np.linalg.norm(places_m[:ues, np.newaxis] - places_m[ues:], axis=2)
    power_dbm = (-20 - 30 * np.log10(distances_m) + generator.normal(0, 6, (ues, aps))).round(seed % 2)
    power_dbm[power_dbm < np.quantile(power_dbm, 0.3 * (seed % 3))] = np.nan
    assert asked(RX_POWER, power_dbm) == asked(PATH_LOSS, 20 - power_dbm) == ""


@pytest.mark.parametrize(("unit", "dbm_of_one"), [("mW", 0), ("W", 30)])
def test_powers_with_a_unit_are_read_however_strong(asked, unit, dbm_of_one):
    file = saved(10 ** ((POWERS + 100 - dbm_of_one) / 10))
    assert re.match(r"warning: .* is more than the 20 dBm that a UE sends", asked(RX_POWER, file, unit=unit))
    assert np.allclose(powers(RX_POWER, file, unit=unit), POWERS + 100)


@pytest.mark.parametrize(
    ("extras", "unit"),
    [({"room": 1 + 30 * STEPS}, "mW"), ({"easting": -70 - STEPS, "northing": -90 + STEPS}, "dBm")],
)
def test_odd_columns_beside_a_unit_are_read_with_a_warning(asked, extras, unit):
    file = saved((POWERS if unit == "dBm" else 10 ** (POWERS / 10)).assign(**extras))
    assert asked(RX_POWER, file).startswith("error: ")
    assert advice(asked(RX_POWER, file, unit=unit), "ignore") == {"ignore": list(extras)}
    assert powers(RX_POWER, file, unit=unit).shape == (24, 3 + len(extras))


def test_a_unit_does_not_make_aps_of_x_and_y(asked):
    assert asked(RX_POWER, saved(POWERS.assign(x=-70 - STEPS, y=-90 + STEPS)), unit="dBm").startswith("error: ")
