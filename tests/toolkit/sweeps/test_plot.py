"""The words, the scales and the panels of a sweep's plot."""

import io
import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import cfemu
from cfemu.output.labels import KEYS, METRICS, key_quantity, metric_quantity
from cfemu.sweeps.panels import changes
from cfemu.sweeps.plot import draw
from cfemu.sweeps.stages import metric_names
from cfemu.sweeps.statistics import half_width
from cfemu.sweeps.study import load_study
from cfemu.sweeps.table import shown_metrics
from cfemu_shared.problems import known_fields
from cfemu_shared.scenario import Scenario

pytestmark = pytest.mark.slow

SMALL = {"network": {"aps": 8, "ues": 20, "area_m": 40}}
DATA = SMALL | {"radio": {"powers": "absolute"}, "data": {}}
UNITS = {"_db": "dB", "_dbm": "dBm", "_ms": "ms", "_mbps": "Mbit/s", "_bps": "bit/s", "_hz": "Hz", "_m": "m"}


def swept(grid, drops=4):
    """The plot of a real sweep."""
    table = cfemu.sweep(SMALL, grid, drops=drops, workers=1)
    return draw(load_study(SMALL, grid=grid, drops=drops), table)


def drawn(grid, means=1.0, widths=0.0, metric="latency_p99_ms", base=SMALL, **options):
    """The plot of given numbers."""
    study = load_study(base, grid=grid, metrics=[metric], **options)
    table = pd.DataFrame([point.labels for point in study.points]).assign(**{metric: means, f"{metric}_ci95": widths})
    return draw(study, table)


def y_labels(figure):
    return [" ".join(panel.get_ylabel().split()) for panel in figure.axes if panel.axison]


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_every_metric_and_every_key_has_words_and_none_is_left_over():
    everything = {"radio": {"powers": "absolute", "profile": "exponential"}, "spectral_efficiency": {}}
    everything["data"] = {"direction": "both"}
    assert set(METRICS) == set(metric_names("radio", [cfemu.Scenario.load(everything)]))
    # A list of tables is varied as a whole.
    keys = {key for key, _ in known_fields(Scenario) if "events." not in key and "per_ap." not in key}
    # A link's keys go by its name.
    of_a_link = {key for key in keys if key.startswith("fronthaul.links.")}
    for key in of_a_link - {"fronthaul.links.node", "fronthaul.links.to"}:
        assert key_quantity(key.replace("links.", "links.Hall.")).words.endswith(" of link Hall")
    assert set(KEYS) == keys - of_a_link | {"preset", "network.path_loss_db"}
    for labels in (METRICS, KEYS):
        assert len(set(labels.values())) == len(labels)
        assert not [label for label in labels.values() if "_" in label or "." in label]


def test_a_label_has_the_unit_that_its_name_carries():
    quantities = {name: metric_quantity(name) for name in METRICS} | {name: key_quantity(name) for name in KEYS}
    # These name files.
    del quantities["network.rx_power_dbm"], quantities["network.path_loss_db"]
    for suffix, unit in UNITS.items():
        assert {quantity.unit for name, quantity in quantities.items() if name.endswith(suffix)} == {unit}


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("scheduler.options.max_APs", "Option max_APs"),
        ("scheduler.options.margin_db", "Option margin_db (dB)"),
        ("network.rx_power_dbm.offset_db", "Received powers, offset (dB)"),
        ("cell_radius_m", "Cell radius (m)"),
        ("m", "M"),
    ],
)
def test_a_name_of_the_users_own_gets_a_label(key, label):
    assert key_quantity(key).label == label


def test_axes_and_legend_carry_words_and_units_of_a_handy_size():
    grid = {"radio.carrier_hz": [1e9, 2e9, 3e9], "scheduler.scheme": ["aps", "ci"], "control.delay_ms": [0, 1.5]}
    figure = drawn(grid, 25_000.0, metric="offset_bps")
    (panel,), (legend,) = figure.axes, figure.legends
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("Carrier frequency (GHz)", "Offset signalling (kbit/s)")
    assert panel.containers[0][0].get_xydata().tolist() == [[1, 25], [2, 25], [3, 25]]
    assert legend.get_title().get_text() == "Scheme; Control delay"
    assert texts(legend.texts) == ["APS; 0 ms", "APS; 1.5 ms", "CI; 0 ms", "CI; 1.5 ms"]


@pytest.mark.parametrize("x", ["seed", r"cost $\frac$"])
def test_a_users_text_starts_no_formula_even_where_it_is_wrapped(x):
    labels = ["null", r"_$\frac$", "$" * 59]
    cases = [{"label": label, "scheduler.beta": beta} for beta, label in enumerate(labels)]
    figure = drawn({r"cost $\frac$": cases, "seed": [1, 2]}, x=x)
    figure.savefig(io.BytesIO(), dpi=20)
    shown = figure.legends[0].texts if x == "seed" else figure.axes[0].get_xticklabels()
    assert [text.replace("\n", "").replace(r"\$", "$") for text in texts(shown)] == labels


@pytest.mark.parametrize(
    ("key", "values", "chosen", "scale"),
    [
        ("fronthaul.rate_mbps", [0.05, 0.1, 0.15, 1, 100], None, "log"),
        ("fronthaul.rate_mbps", [0.05, 100], None, "log"),
        ("fronthaul.rate_mbps", [0.05, 1, 100], "linear", "linear"),
        ("control.loss", [0, 0.001, 0.01, 0.1], None, "symlog"),
        ("network.ues", [25, 50, 100, 200], None, "log"),
        ("network.ues", [1, 25, 50, 75, 100], None, "linear"),
        ("network.ues", [10, 20, 30], "log", "log"),
        ("radio.snr_db", [1, 3, 10, 40], None, "linear"),
        ("radio.snr_db", [-10, 0, 10], "log", "symlog"),
    ],
)
def test_the_horizontal_scale_follows_the_values_or_the_user_and_shows_every_point(key, values, chosen, scale):
    (panel,) = drawn({key: values}, x_scale=chosen).axes
    assert panel.get_xscale() == scale
    left, right = panel.get_xlim()
    assert left < min(values) < max(values) < right


@pytest.mark.parametrize(
    ("metric", "means", "chosen", "scale"),
    [
        ("latency_p99_ms", [0.001, 0.1, 10], None, "log"),
        ("latency_p99_ms", [0.001, 0.1, 10], "linear", "linear"),
        ("latency_p99_ms", [1, 2, np.nan], None, "linear"),
        ("latency_p99_ms", [1, 2, 3], "log", "log"),
        ("ber", [0.1, 1e-4, 0], None, "symlog"),
        ("ber", [0.1, 1e-4, 3e-16], None, "symlog"),
        ("ber", [0, 0, 0], "log", "linear"),
        ("sinr_db", [0.1, 10, 40], None, "linear"),
    ],
)
def test_so_does_the_vertical_scale(metric, means, chosen, scale):
    (panel,) = drawn({"seed": [1, 2, 3]}, means, metric=metric, base=DATA, y_scale=chosen).axes
    assert panel.get_yscale() == scale
    bottom, top = panel.get_ylim()
    assert bottom < np.nanmin(means) <= np.nanmax(means) < top


def test_an_interval_that_reaches_below_zero_does_not_stretch_the_axis():
    (panel,) = drawn({"seed": [1, 2, 3]}, [0.001, 0.01, 1], [0.002, 0.00999999, 0.5]).axes
    assert panel.get_yscale() == "log"
    assert panel.get_ylim() == pytest.approx((0.001, 1.5), rel=0.5)


@pytest.mark.parametrize(("key", "unlimited"), [("radio.snr_db", math.inf), ("fronthaul.rate_mbps", None)])
def test_an_infinite_value_stands_apart_to_the_right_of_the_line(key, unlimited):
    (panel,) = drawn({key: [unlimited, 100, 0.05, 1]}, [1, 2, 4, 3]).axes
    line, apart = (container[0] for container in panel.containers)
    assert line.get_xydata().tolist() == [[0.05, 4], [1, 3], [100, 2]]
    assert 100 < apart.get_xdata()[0] == panel.get_xticks()[-1] < panel.get_xlim()[1]
    assert texts(panel.get_xticklabels())[-2:] == ["100", "∞"]


def test_splits_are_names_and_have_no_logarithm():
    grid = {"data.split": ["7.2", "8"]}
    assert drawn(grid, base=DATA).axes[0].containers[0][0].get_linestyle() == "None"
    with pytest.raises(cfemu.InputError, match=r"x_scale: .* data\.split has names"):
        load_study(DATA, grid=grid, x_scale="log")


def test_a_scale_is_checked_and_needs_a_plot(caplog):
    with pytest.raises(cfemu.InputError, match="y_scale"):
        cfemu.sweep(SMALL, {"seed": [1]}, y_scale="db")
    cfemu.sweep(SMALL, {"seed": [1]}, drops=1, radio=False, workers=1, y_scale="log")
    assert "no effect without out" in caplog.text


@pytest.mark.parametrize("sizes", [(28, 1), (2, 7), (5, 5)])
def test_no_two_lines_look_alike_in_grey(sizes):
    grid = {"control.delay_ms": [0, 1], "seed": range(sizes[0]), "scheduler.beta": range(sizes[1])}
    lines = [container[0] for container in drawn(grid, x="control.delay_ms").axes[0].containers]
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == math.prod(sizes)


def test_an_snr_sweep_shows_the_mse_alone_though_the_schemes_differ_in_connectivity():
    figure = swept({"radio.snr_db": [0, 10, 20], "scheduler.scheme": ["aps", "ci"]})
    assert y_labels(figure) == ["Normalised MSE"]
    assert all(high > low for high, low in pairwise(figure.axes[0].containers[0][0].get_ydata()))
    assert not figure.get_suptitle()


def test_each_axis_gets_a_panel_in_which_it_shows():
    figure = swept({"control.delay_ms": [0, 1, 2], "radio.snr_db": [0, 20]})
    assert y_labels(figure) == ["99th-percentile offset latency (ms)", "Normalised MSE"]


def test_the_printed_table_gains_a_column_for_an_axis_that_changes_none_of_the_usual_ones():
    grid, usual = {"control.delay_ms": [0, 1, 2]}, ["connectivity_avg", "connectivity_p5", "jain", "mse"]
    table = cfemu.sweep(SMALL, grid, drops=4, workers=1)
    assert shown_metrics(load_study(SMALL, grid=grid, drops=4), table) == [*usual, "latency_p99_ms"]
    assert shown_metrics(load_study(SMALL, grid=grid, drops=4, metrics=["jain"]), table) == ["jain"]


def test_other_drops_are_no_change_and_are_drawn_from_zero():
    figure = swept({"seed": [1, 2, 3]}, drops=8)
    assert "No metric changes" in figure.get_suptitle()
    assert [panel.get_ylim()[0] <= 0 for panel in figure.axes] == [True] * 4


def table_of(samples):
    return pd.DataFrame({"jain": samples.mean(axis=0), "jain_ci95": half_width(samples)})


def test_noise_seldom_passes_for_a_change_among_many_points_and_a_trend_does():
    study, generator = load_study(SMALL, grid={"seed": range(40)}), np.random.default_rng(0)
    noise = generator.normal(5, 1, (200, 30, 40))
    for trend, least, most in ((0, 0, 0.03), (np.linspace(0, 1.5, 40), 0.97, 1)):
        found = [changes("jain", study.across, study, table_of(samples + trend)) for samples in noise]
        assert least <= np.mean(found) <= most


@pytest.mark.parametrize(("key", "is_change"), [("scheduler.beta", True), ("network.ues", False)])
def test_a_difference_within_the_intervals_counts_only_on_the_same_drops(key, is_change):
    study = load_study(SMALL, grid={key: [5, 10]})
    table = pd.DataFrame({"jain": [0.8, 0.9], "jain_ci95": 0.1})
    assert changes("jain", study.across, study, table) == is_change
