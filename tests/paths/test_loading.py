"""A ray tracer's arrays, from files and from Python."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from typer.testing import CliRunner

import cfemu
from cfemu.cli.commands import app
from cfemu_shared.errors import InputError

CANYON = Path(__file__).resolve().parents[3] / "shared" / "data" / "street-canyon"
UES, APS, ANTENNAS, PATHS = 3, 4, 2, 5


def traced(antennas=ANTENNAS, paths=PATHS, seed=0):
    """`a` (UEs, APs, antennas, paths) and `tau` (UEs, APs, paths). UE 0 has no path to AP 1."""
    generator = np.random.default_rng(seed)
    a = 1e-4 * generator.normal(size=(UES, APS, antennas, paths, 2)) @ [1, 1j]
    tau = 1e-7 * (1 + np.arange(paths) + generator.uniform(0, 0.5, (UES, APS, paths)))
    tau[0, 1], tau[2, 3, 1:] = -1, -1
    return a * (tau >= 0)[:, :, None], tau


def by_hand(a, tau):
    rows = [[[] for _ in range(APS)] for _ in range(UES)]
    for ue, ap, path in np.argwhere(tau >= 0):
        gains = [part for gain in a[ue, ap, :, path] for part in (gain.real, gain.imag)]
        rows[ue][ap].append([tau[ue, ap, path], *gains])
    return rows


def as_sionna(a):
    return a[:, None, ..., None]


def loaded(value, **options):
    if options:
        value = {"file" if isinstance(value, Path) else "data": value, **options}
    return cfemu.Scenario(network={"paths": value}).network.paths


def assert_close(rows, expected):
    assert [list(map(len, row)) for row in rows] == [list(map(len, row)) for row in expected]
    flat = [[path for row in each for link in row for path in sorted(link)] for each in (rows, expected)]
    np.testing.assert_allclose(*flat, rtol=1e-12)


A, TAU = traced()
LAYOUTS = {
    "sionna": (as_sionna(A), TAU),
    "a delay per antenna": (as_sionna(A), np.repeat(TAU[:, None, :, None], ANTENNAS, axis=3)),
    "no time axis": (A[:, None], TAU),
    "a batch first": (as_sionna(A)[None], TAU[None]),
    "real and imaginary parts": ((as_sionna(A).real, as_sionna(A).imag), TAU),
    "plain": (A, TAU),
    "NaN for no path": (np.where(A == 0, np.nan, A), np.where(TAU < 0, np.nan, TAU)),
    "zeros for no path": (A, np.maximum(TAU, 0)),
    "gains of no path": (np.where(A == 0, 1, A), TAU),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_paths(layout, caplog):
    assert loaded(LAYOUTS[layout]) == by_hand(A, TAU)
    assert not caplog.text


@pytest.mark.parametrize(("antennas", "paths"), [(1, 5), (2, 1), (1, 1)])
@pytest.mark.parametrize("layout", [as_sionna, np.asarray])
def test_matlab_drops_last_axes_of_length_one(antennas, paths, layout, tmp_path):
    def trimmed(array):
        while array.ndim > 2 and array.shape[-1] == 1:
            array = array[..., 0]
        return array

    a, tau = traced(antennas, paths)
    savemat(path := tmp_path / "short.mat", {"a": trimmed(layout(a)), "tau": trimmed(tau)})
    assert loaded(path) == by_hand(a, tau)


def test_one_antenna_needs_no_axis():
    a, tau = traced(antennas=1)
    assert loaded((a[:, :, 0], tau)) == by_hand(a, tau)


def test_the_aps_may_be_the_receivers():
    uplink = as_sionna(A).transpose(2, 3, 0, 1, 4, 5), TAU.swapaxes(0, 1)
    with pytest.raises(InputError, match=r"UEs have 2 antennas.*transpose = true"):
        loaded(uplink)
    assert loaded(uplink, transpose=True) == by_hand(A, TAU)
    assert loaded((A.swapaxes(0, 1), TAU.swapaxes(0, 1)), transpose=True) == by_hand(A, TAU)
    with pytest.raises(InputError, match="transpose = false"):
        loaded(LAYOUTS["sionna"], transpose=True)


def test_options():
    steps = np.stack([2 * A, A], axis=-1)[:, None], TAU
    with pytest.raises(InputError, match=r"2 time steps.*index = 0, or up to 1"):
        loaded(steps)
    assert loaded(steps, index=1) == by_hand(A, TAU)
    assert_close(loaded((A * 1e4, TAU), offset_db=-80), by_hand(A, TAU))
    assert_close(loaded((A, np.where(TAU < 0, -1, TAU * 1e9)), time_unit="ns"), by_hand(A, TAU))


def test_antennas_that_list_their_paths_in_other_orders():
    """The second antenna lists them backwards and 2 ns later, and misses the first path of one link."""
    a, tau = A.copy(), np.repeat(TAU[:, :, None], ANTENNAS, axis=2)
    a[:, :, 1], tau[:, :, 1] = a[:, :, 1, ::-1], np.where(TAU < 0, -1, TAU + 2e-9)[..., ::-1]
    tau[1, 1, 1, -1] = -1
    expected_a, expected_tau = A.copy(), np.where(TAU < 0, -1, TAU + 1e-9)
    expected_a[1, 1, 1, 0], expected_tau[1, 1, 0] = 0, TAU[1, 1, 0]
    assert_close(loaded((a, tau)), by_hand(expected_a, expected_tau))


def test_paths_far_apart_are_not_matched():
    """The two antennas of the first AP see the UE by different ways."""
    a, tau = np.full((1, 2, 2, 1), 1e-4), np.reshape([1e-7, 2e-7, 3e-7, 3e-7], (1, 2, 2, 1))
    assert loaded((a, tau)) == [[[[1e-7, 1e-4, 0, 0, 0], [2e-7, 0, 0, 1e-4, 0]], [[3e-7, 1e-4, 0, 1e-4, 0]]]]


def test_files(tmp_path):
    a, tau = LAYOUTS["sionna"]
    np.savez(tmp_path / "named.npz", a=a, tau=tau, frequency=2.4e9, doppler=0 * tau)
    np.savez_compressed(tmp_path / "unnamed.npz", a, tau)
    savemat(tmp_path / "plain.mat", {"A": a, "Tau": tau})
    savemat(tmp_path / "struct.mat", {"paths": {"a": a, "tau": tau}})
    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["a"], file["tau"] = np.rec.fromarrays([a.real.T, a.imag.T], names="real,imag"), tau.T
    for path in tmp_path.iterdir():
        assert loaded(path) == by_hand(A, TAU), path
    with np.load(tmp_path / "unnamed.npz") as arrays:
        assert loaded({"a": arrays["arr_0"], "tau": arrays["arr_1"]}) == by_hand(A, TAU)
    with np.load(tmp_path / "named.npz") as arrays:
        assert loaded(arrays) == by_hand(A, TAU)


def test_one_of_several_structs(tmp_path):
    savemat(path := tmp_path / "two.mat", {"dry": {"a": 2 * A, "tau": TAU}, "wet": {"a": A, "tau": TAU}})
    with pytest.raises(InputError, match="Set the option variable"):
        loaded(path)
    assert loaded(path, variable="wet") == by_hand(A, TAU)


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (A, {}, "both their gains a and their delays tau"),
        (Path("paths.csv"), {}, r"Give a \.npz or \.mat"),
        ({"a": A}, {}, "needs the gains as a and the delays as tau, but has a"),
        ((TAU, A), {}, "The order is a, then tau"),
        ((A, TAU[:2]), {}, "a is 3×4×2×5 and tau is 2×4×5, which do not fit"),
        ((A[..., :0], TAU[..., :0]), {}, "found no path"),
        ((A, 0 * TAU - 1), {}, "has no path"),
        ((A, -TAU), {}, "Only -1 and NaN"),
        ((A, np.abs(TAU) * 1e9), {}, 'time_unit = "ns"'),
        ((A, np.where(TAU > 0, np.inf, TAU)), {}, "delay of inf s"),
        ((np.full(A.shape, -90.0), TAU), {}, "must be linear amplitudes"),
        ((np.full(A.shape, np.inf), TAU), {}, "must be linear amplitudes"),
        ((np.full(A.shape, 1e-200), TAU), {}, "must be linear amplitudes"),
        ((np.repeat(as_sionna(A), 2, axis=1), TAU), {}, "UEs have 2 antennas.*Save one of them"),
        (([[1], [1, 2]], TAU), {}, "a is not an array of numbers"),
        ((A, TAU), {"index": 1}, "Remove the option index"),
        ((A, TAU), {"ignore": 1}, "ignore does not apply"),
        ((A, TAU), {"unit": "dB"}, "unit cannot be"),
    ],
)
def test_refusals(value, options, message):
    with pytest.raises(InputError, match=rf"^network\.paths: .*{message}"):
        loaded(value, **options)


def test_gains_that_were_normalised_get_a_question(caplog):
    loaded((A * 1e4, TAU))
    assert "set offset_db" in caplog.text
    assert "more than was sent" in caplog.text
    caplog.clear()
    loaded((A * 1000, TAU))
    assert "confirm with offset_db = 0" in caplog.text
    caplog.clear()
    loaded((A * 1000, TAU), offset_db=0)
    assert not caplog.text


def test_new_paths_bring_their_own_sizes():
    book = cfemu.Scenario.load("book", {"network.paths": (A, TAU), "radio.antennas": 2})
    assert (book.network.ues, book.network.aps, book.radio.antennas) == (UES, APS, 2)
    other = book.replace({"network.paths": tuple(array[:2, :3] for array in traced(antennas=3))})
    assert (other.network.ues, other.network.aps, other.radio.antennas) == (2, 3, 3)
    assert cfemu.Scenario.load("book", {"network.paths": traced(antennas=3)}).radio.antennas == 3
    with pytest.raises(InputError, match="has 3 UEs, but the array has 2"):
        cfemu.Scenario(network={"paths": (A, TAU), "ue_positions": np.array([[0, 0], [50, 9]])})


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_saved_run_needs_no_file(deployment, tmp_path):
    np.savez(path := tmp_path / "paths.npz", a=A, tau=TAU)
    CliRunner().invoke(app, ["run", f"--set=network.paths={path}", "--mode=inprocess", f"--out={tmp_path / 'out'}"])
    path.unlink()
    saved = json.loads((tmp_path / "out" / "result.json").read_text())
    assert saved["scenario"]["network"]["paths"] == by_hand(A, TAU)
    again = cfemu.run(cfemu.Scenario.load(tmp_path / "out" / "result.json"), cpu=deployment.url, links=True)
    assert again["rounds"][0]["links"] == saved["rounds"][0]["links"]
    assert loadmat(tmp_path / "out" / "result.mat")


def test_inspect(tmp_path):
    np.savez(path := tmp_path / "paths.npz", a=A, tau=TAU, frequency=2.4e9)
    text = CliRunner().invoke(app, ["inspect", "--set", f"network.paths={path}"]).output
    powers_dbm = 20 + 10 * np.log10([gain for gain in (abs(A) ** 2).sum(axis=3).mean(axis=2).flat if gain])
    assert "3 UEs × 4 APs × 2 antennas, 51 paths" in text
    assert "left out    frequency" in text
    assert f"{powers_dbm.min():.2f} to {powers_dbm.max():.2f} dBm (of 20 dBm sent), 1 of 12 missing" in text


@pytest.mark.skipif(not CANYON.is_dir(), reason="../shared/data is absent")
def test_sionnas_street_canyon(deployment, caplog):
    files = {"paths": "paths.npz", "ap_positions": "aps.csv", "ue_positions": "ues.csv"}
    network = {key: CANYON / name for key, name in files.items()}
    scenario = cfemu.Scenario(network=network, scheduler={"threshold_dbm": -70})
    links = cfemu.run(scenario, cpu=deployment.url, links=True)["rounds"][0]["links"]
    powers_dbm = {(link["ue"], link["ap"]): link["rx_power_dbm"] for link in links}
    assert (scenario.network.ues, scenario.network.aps, scenario.radio.antennas) == (8, 5, 2)
    assert (powers_dbm[0, 0], powers_dbm[7, 1]) == pytest.approx((-49.13, -62.14), abs=0.005)
    assert not caplog.text
