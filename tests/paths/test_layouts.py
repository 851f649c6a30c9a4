"""Arrays of paths have a documented layout, or are refused. Where a message gives advice, the tests follow it."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from cfemu_shared.errors import InputError
from cfemu_shared.world.doppler import LIGHT_MPS
from tests.paths.test_loading import TAU, A, as_sionna, assert_close, by_hand, loaded


def short(array):
    """As MATLAB has it."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            parts = [array.real.T, array.imag.T]
            file[name] = np.rec.fromarrays(parts, names="real,imag") if np.iscomplexobj(array) else array.T


@pytest.fixture(params=["python", "npz", "mat", "v7.3"])
def saved(request, tmp_path):
    """Gives arrays by name as a value of `network.paths`."""

    def save(**arrays):
        if request.param == "python":
            return arrays
        if request.param == "npz":
            np.savez(path := tmp_path / "paths.npz", **arrays)
        else:
            write = savemat if request.param == "mat" else save_v73
            write(path := tmp_path / "paths.mat", {name: short(np.asarray(each)) for name, each in arrays.items()})
        return path

    return save


def gains(*shape):
    return 1e-4 * np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def delays_s(*shape):
    """The last axis holds paths about 80 ns apart, and each link has a distance of its own."""
    return 1e-9 * (np.random.default_rng(2).uniform(100, 900, (*shape[:-1], 1)) + 80 * np.arange(shape[-1]))


def rows(a, tau):
    """Of `a` (UEs, APs, antennas, paths) and `tau` (UEs, APs, paths)."""
    return [
        [
            [[delay_s, *np.column_stack([own.real, own.imag]).flat] for own, delay_s in zip(of_ap.T, ap_s, strict=True)]
            for of_ap, ap_s in zip(of_ue, ue_s, strict=True)
        ]
        for of_ue, ue_s in zip(a, tau, strict=True)
    ]


def quadriga(antennas=3, paths=4, snapshots=5, spacing_ns=0.2, echo_ns=80, step_ns=0.05):
    """`coeff` and `delay`, both of the shape (1, antennas, paths, snapshots)."""
    _, antenna, path, snapshot = np.indices((1, antennas, paths, snapshots))
    return gains(*path.shape), 1e-9 * (200 + spacing_ns * antenna + echo_ns * path + step_ns * snapshot)


def one_link(coeff, delay, snapshot):
    return rows(coeff[None, ..., snapshot], delay[..., snapshot].mean(axis=1)[None])


@pytest.mark.parametrize(
    "shape", [(3, 4, 5), (4, 4, 4), (1, 4, 4), (3, 4, 1), (3, 1, 5), (3, 1, 1), (1, 1, 1)], ids=str
)
@pytest.mark.parametrize("per_antenna", [True, False])
def test_quadrigas_channel(saved, shape, per_antenna, caplog):
    coeff, delay = quadriga(*shape)
    source = saved(coeff=short(coeff), delay=short(delay) if per_antenna else delay[0].mean(axis=0))
    last = shape[2] - 1
    if last:
        with pytest.raises(InputError, match=rf"coeff is 1×.*{last + 1} snapshots.*index = 0, or up to {last}"):
            loaded(source)
    assert_close(loaded(source, index=last) if last else loaded(source), one_link(coeff, delay, last))
    assert not caplog.text


def test_quadrigas_uplink(saved):
    coeff, delay = quadriga()
    source = saved(coeff=coeff.swapaxes(0, 1), delay=delay.swapaxes(0, 1))
    with pytest.raises(InputError, match=r"UEs have 3 antennas.*transpose = true"):
        loaded(source, index=2)
    assert_close(loaded(source, index=2, transpose=True), one_link(coeff, delay, 2))


def test_quadrigas_channel_in_a_struct_beside_its_positions(tmp_path):
    coeff, delay = quadriga(step_ns=30)
    savemat(path := tmp_path / "c.mat", {"c": {"coeff": coeff, "delay": delay, "rx_position": np.ones((3, 5))}})
    assert_close(loaded(path, index=4), one_link(coeff, delay, 4))


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("echo_ns", [300, 80, 9])
@pytest.mark.parametrize("names", [("a", "tau"), ("H", "t")])
def test_quadrigas_channel_under_other_names_is_told_its_own(saved, names, echo_ns, antennas):
    coeff, delay = quadriga(antennas, echo_ns=echo_ns)
    with pytest.raises(InputError, match=rf"is 1×{antennas}×4×5.*not one array.*name them coeff and delay"):
        loaded(saved(**dict(zip(names, (coeff, delay), strict=True))))
    assert_close(loaded(saved(coeff=coeff, delay=delay), index=1), one_link(coeff, delay, 1))


def test_antennas_in_the_place_of_aps_get_a_warning(saved, caplog):
    coeff, delay = quadriga(snapshots=1)
    loaded(saved(a=coeff[..., 0], tau=delay[..., 0]))
    assert "is read as 3 APs" in caplog.text
    assert "name them coeff and delay" in caplog.text


def test_antennas_with_equal_delays_in_the_place_of_aps_get_a_warning(saved, caplog):
    a, tau = gains(3, 1, 4, 5), delays_s(3, 1, 5)
    each_s = np.repeat(tau, 4, axis=1)
    loaded(saved(a=a[:, 0], tau=each_s))
    assert "is read as 4 APs" in caplog.text
    caplog.clear()
    assert loaded(saved(a=a, tau=each_s[:, None])) == rows(a, tau)
    assert loaded(saved(a=a.swapaxes(1, 2), tau=each_s[:, :, None])) == rows(a.swapaxes(1, 2), each_s)
    assert not caplog.text


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_network_under_quadrigas_names_is_read_with_a_warning(saved, antennas, caplog):
    a, tau = gains(3, 4, antennas, 5), delays_s(3, 4, 5)
    each_s = np.repeat(tau[:, :, None], antennas, axis=2)
    plain = (a, each_s) if antennas > 1 else (a[:, :, 0], tau)
    assert loaded(saved(coeff=plain[0], delay=plain[1])) == rows(a, tau)
    assert "naming them a and tau" in caplog.text
    caplog.clear()
    assert loaded(saved(a=plain[0], tau=plain[1])) == loaded(saved(coeff=a, delay=tau)) == rows(a, tau)
    assert not caplog.text


def test_a_squeezed_channel_of_quadriga_is_not_taken_for_an_array(saved):
    coeff, delay = quadriga(antennas=1)
    with pytest.raises(InputError, match=r"coeff is 4×5 .*without squeeze"):
        loaded(saved(coeff=coeff.squeeze(), delay=delay.squeeze()))


@pytest.mark.parametrize("shape", [(3, 1, 4, 4), (3, 1, 2, 4), (1, 3, 4, 4), (3, 1, 1, 4), (1, 1, 4, 4)], ids=str)
def test_squeezed_arrays_are_refused_with_their_shapes(shape, tmp_path):
    a, tau = gains(*shape), delays_s(*shape[:2], shape[3])
    np.savez(path := tmp_path / "squeezed.npz", a=a.squeeze(), tau=tau.squeeze())
    shapes = ("×".join(map(str, each.squeeze().shape)) for each in (a, tau))
    for source in (path, (a.squeeze(), tau.squeeze())):
        with pytest.raises(InputError, match=r"do not fit.*keeping axes of length 1") as refusal:
            loaded(source)
    assert "a is {} and tau is {},".format(*shapes) in str(refusal.value)
    assert loaded((a, tau)) == rows(a, tau)


@pytest.mark.parametrize(("antennas", "is_doubted"), [(4, True), (1, True), (2, False)])
def test_one_path_from_matlab_is_doubted_if_it_could_be_a_squeezed_ap(antennas, is_doubted, tmp_path, caplog):
    a, tau = gains(3, 4, antennas, 1), delays_s(3, 4, 1)
    savemat(path := tmp_path / "one.mat", {"a": short(a), "tau": short(tau)})
    assert loaded(path) == rows(a, tau)
    assert (f"read as 3 × 4 × {antennas} × 1" in caplog.text) == is_doubted
    caplog.clear()
    savemat(path, {"a": np.concatenate([a, a], axis=3), "tau": np.concatenate([tau, 0 * tau - 1], axis=2)})
    assert (loaded(path), caplog.text) == (rows(a, tau), "")


def test_one_path_from_matlab_with_a_delay_for_each_antenna_is_doubted(tmp_path, caplog):
    a, tau = gains(3, 4, 2, 1), delays_s(3, 4, 1)
    savemat(path := tmp_path / "one.mat", {"a": short(a), "tau": tau + np.array([0, 2e-10])})
    loaded(path)
    assert "save tau as UEs × APs" in caplog.text
    caplog.clear()
    savemat(path, {"a": short(a), "tau": short(tau)})
    assert (loaded(path), caplog.text) == (rows(a, tau), "")


def test_one_number_as_the_delay_of_one_link(tmp_path):
    save_v73(path := tmp_path / "one.mat", {"a": np.full((1, 2), 1e-4), "tau": np.array(1e-7)})
    with pytest.raises(InputError, match="a is 1×2 and tau is one number"):
        loaded(path)
    save_v73(path, {"a": np.full((1, 1, 2), 1e-4), "tau": np.array(1e-7)})
    assert loaded(path) == [[[[1e-7, 1e-4, 0, 1e-4, 0]]]]


def test_a_batch_first(saved):
    assert loaded(saved(a=as_sionna(A)[None], tau=TAU[None])) == by_hand(A, TAU)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("delay", [1e308, np.inf])
def test_delays_out_of_all_range_are_refused_without_numpys_warnings(saved, delay):
    with pytest.raises(InputError, match="delay of inf s"):
        loaded(saved(coeff=gains(1, 2, 3), delay=np.full((1, 2, 3), delay)), time_unit="days")


def test_paths_before_antennas_are_refused(saved):
    a, tau = gains(3, 2, 4, 4), np.repeat(delays_s(3, 2, 1, 4), 4, axis=2)
    with pytest.raises(InputError, match=r"a is 3×2×4×4.*UEs × APs × antennas × paths"):
        loaded(saved(a=a.swapaxes(2, 3), tau=tau.swapaxes(2, 3)))
    assert loaded(saved(a=a, tau=tau)) == rows(a, tau[:, :, 0])


def test_aps_in_the_place_of_sionnas_antennas_are_refused(saved):
    with pytest.raises(InputError, match=r"a is 3×1×1×6×4.*must each be an AP"):
        loaded(saved(a=gains(3, 1, 1, 6, 4), tau=delays_s(3, 1, 1, 6, 4)))


@pytest.mark.parametrize(("antennas", "aperture_m"), [(2, 0.06), (2, 4), (16, 1), (64, 14)])
@pytest.mark.parametrize("layout", [np.asarray, lambda array: array[:, None]], ids=["plain", "sionna"])
def test_a_real_array_is_read(antennas, aperture_m, layout, caplog):
    """Plane waves cross it from any side. Each antenna has its own order of paths, and misses some."""
    generator = np.random.default_rng(3)
    across_s = np.linspace(0, aperture_m / LIGHT_MPS, antennas)[:, None] * generator.uniform(-1, 1, (3, 2, 1, 8))
    tau = generator.permuted(delays_s(3, 2, 1, 8) + across_s, axis=3)
    a = gains(*tau.shape) * (generator.random(tau.shape) < 0.85)
    links = loaded((layout(a), layout(np.where(a == 0, -1, tau))))
    powers = [[np.square(np.array(link)[:, 1:]).sum() for link in of_ue] for of_ue in links]
    np.testing.assert_allclose(powers, np.square(abs(a)).sum(axis=(2, 3)))
    assert not caplog.text


@pytest.mark.parametrize("shape", [(3, 4, 2, 5), (2, 2, 2, 2), (1, 1, 1, 3), (2, 3, 1, 4)], ids=str)
@pytest.mark.parametrize("per_antenna", [True, False])
@pytest.mark.parametrize("pair", [list, tuple])
def test_sionnas_real_and_imaginary_parts(saved, shape, per_antenna, pair, caplog):
    a, tau = gains(*shape), delays_s(*shape[:2], shape[3])
    parts = pair([as_sionna(a).real, as_sionna(a).imag])
    own_s = np.repeat(tau[:, None, :, None], shape[2], axis=3) if per_antenna else tau
    assert loaded(saved(a=parts, tau=own_s)) == loaded((parts, own_s)) == rows(a, tau)
    assert not caplog.text


def test_parts_with_time_steps(saved):
    steps = np.stack([2 * A, A, 3 * A], axis=-1)[:, None]
    assert loaded(saved(a=[steps.real, steps.imag], tau=TAU), index=1) == by_hand(A, TAU)


def test_parts_that_could_be_two_receivers_are_refused(saved):
    a, tau = gains(2, 1, 3, 3), delays_s(2, 1, 3)
    with pytest.raises(InputError, match='out_type="numpy"'):
        loaded(saved(a=[a[:, None].real, a[:, None].imag], tau=tau))
    assert loaded(saved(a=a[:, None], tau=tau)) == rows(a, tau)


def test_parts_in_the_last_axis_are_not_just_called_time_steps():
    with pytest.raises(InputError, match="If these are real and imaginary parts, save complex gains"):
        loaded((np.stack([A.real, A.imag], axis=-1)[:, None], TAU))


def test_the_gains_of_two_ues_are_not_two_parts():
    a, tau = gains(2, 2, 2, 3), delays_s(2, 2, 3)
    assert loaded((tuple(a), tau)) == loaded((list(a), tau)) == rows(a, tau)
    assert loaded((a.real, tau)) == rows(a.real + 0j, tau)
