"""A user's combiner in the real chain: the numbers of ours where it is ours, and a refusal where it is wrong."""

import numpy as np
import pytest

import cfemu
from tests.blocks.own import my_mmse
from tests.data.support import scenario
from tests.support import assert_same_rounds, series

POOL = {"scheduler.scheme": "master-ap", "scheduler.pilots": 3, "radio.correlation": "local-scattering"}
LOSSY = {"control.loss": 0.3, "fronthaul.loss": 0.2, "fronthaul.delay_ms": 0.3, "fronthaul.jitter_ms": 0.3}
COARSE = {"fronthaul.report_bits_per_tap": 6, "data.quantiser": "uniform", "data.bits": 5}
IMPAIRED = {"radio.carrier_offset_hz": 4000, "radio.timing_error_samples": 0.6}
BOTH = {"rounds": 2, "radio.antennas": 2, "spectral_efficiency.draws": 32}


def played(processing, *changes):
    settings = {"spectral_efficiency.processing": processing, "data.processing": processing}
    return cfemu.run(scenario(BOTH, settings, *changes), mode="inprocess", links=True)


def figures(result):
    names = ("se_uplink", "se_downlink", "evm", "shannon_mbps")
    return np.array([[row[name] or 0 for name in names] for entry in result["rounds"] for row in entry["ues"]])


@pytest.mark.parametrize(
    "changes",
    [{}, POOL, POOL | {"spectral_efficiency.bound": "known-estimate"}, LOSSY, COARSE | {"data.split": "8"}, IMPAIRED],
    ids=str,
)
def test_three_lines_give_the_numbers_of_mmse_at_the_cpu(changes):
    own, ours = played(my_mmse, changes), played("mmse", changes)
    assert figures(own) == pytest.approx(figures(ours), rel=1e-4, abs=1e-7)
    assert figures(ours).max(axis=0).all()
    for name in ("report_bits", "data_offered_bps", "packets_late", "packets_lost"):
        assert series(own, name) == series(ours, name)


@pytest.mark.parametrize("changes", [{}, POOL | {"spectral_efficiency.lsfd": "opt"}, LOSSY, COARSE, IMPAIRED], ids=str)
def test_three_lines_give_the_numbers_of_l_mmse_at_the_ap(changes):
    split = {"data.split": "local"}
    own, ours = played(cfemu.Combiner(my_mmse, at="ap"), split, changes), played("l-mmse", split, changes)
    assert figures(own) == pytest.approx(figures(ours), rel=1e-6)
    assert figures(own) != pytest.approx(figures(played("mr", split, changes)), rel=1e-2)


def test_mr_at_the_cpu_is_mr_at_the_aps_without_weights():
    """Both add up ĥᴴ·y over the APs. One has a closed form."""
    rates = {"data": None, "rounds": 1, "spectral_efficiency.estimator": "mmse"}
    central = {"spectral_efficiency.processing": cfemu.blocks.mr_combiner, "spectral_efficiency.draws": 20_000}
    drawn, exact = (cfemu.run(scenario(POOL, rates, each), mode="inprocess", links=True) for each in (central, {}))
    uplink = [[row["se_uplink"] for row in each["rounds"][0]["ues"]] for each in (drawn, exact)]
    assert uplink[0] == pytest.approx(uplink[1], abs=0.02)


@pytest.mark.parametrize("at", ["cpu", "ap"])
def test_a_combiner_may_write_to_its_arguments(at):
    def careless(estimates, covariance, wanted):
        combiners = my_mmse(estimates, covariance, wanted)
        estimates[:], covariance[:], wanted[:] = 0, 0, 0
        return combiners

    split = {"data.split": "local" if at == "ap" else "taps"}
    assert_same_rounds(played(cfemu.Combiner(careless, at), split), played(cfemu.Combiner(my_mmse, at), split))


@pytest.mark.parametrize("at", ["cpu", "ap"])
def test_a_combiner_of_zeros_carries_nothing(at):
    silent = cfemu.Combiner(lambda estimates, covariance, wanted: 0 * estimates[..., wanted, :], at)
    split = {"data.split": "local", "spectral_efficiency.lsfd": "opt"} if at == "ap" else {}
    result = played(silent, split)
    for name in ("se_uplink_avg", "se_downlink_avg", "throughput_mbps"):
        assert series(result, name) == [0, 0]


@pytest.mark.parametrize("at", ["cpu", "ap"])
@pytest.mark.parametrize("section", ["spectral_efficiency", "data"])
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda v: v[..., None], r"must return the shape \(\.\.\., W, A\), here \(.*\), not \(.*, 1\)"),
        (lambda v: v * np.nan, "returned NaN"),
        (lambda v: np.full(v.shape, np.inf), "returned a value of inf"),
        (lambda v: v * 1e-165, "returned no value above"),
        (lambda v: None, "must return an array of numbers, not NoneType"),
    ],
)
def test_a_wrong_answer_is_refused_by_name(at, section, spoil, reason):
    def spoilt(estimates, covariance, wanted):
        return spoil(my_mmse(estimates, covariance, wanted))

    changes = {f"{section}.processing": cfemu.Combiner(spoilt, at)}
    split = {"data.split": "local"} if at == "ap" else {}
    with pytest.raises(cfemu.InputError, match=rf"{section}\.processing: '.*:spoilt' {reason}"):
        cfemu.run(scenario(changes, split), mode="inprocess")


@pytest.mark.parametrize("at", ["cpu", "ap"])
def test_a_singular_matrix_in_the_users_code_stays_the_users_error(at):
    def zero_forcing(estimates, covariance, wanted):
        return np.linalg.inv(0 * covariance)

    changes = {"data.processing": cfemu.Combiner(zero_forcing, at), "data.split": "local" if at == "ap" else "taps"}
    with pytest.raises(np.linalg.LinAlgError) as raised:
        cfemu.run(scenario(changes), mode="inprocess")
    assert "zero_forcing" in [entry.name for entry in raised.traceback]


def test_the_known_estimate_bound_is_refused_for_a_combiner_at_the_aps():
    changes = {"spectral_efficiency": {"processing": cfemu.Combiner(my_mmse, "ap"), "bound": "known-estimate"}}
    with pytest.raises(cfemu.InputError, match=r'spectral_efficiency\.bound: must be "uatf" for .*my_mmse'):
        scenario(changes)


def test_every_built_in_name_has_its_function():
    from cfemu_shared.chain.combiners import COMBINERS
    from cfemu_shared.chain.estimators import ESTIMATORS
    from cfemu_shared.scenario.blocks import BUILT_IN

    assert (tuple(COMBINERS), tuple(ESTIMATORS)) == (BUILT_IN["combiner"], BUILT_IN["estimator"])


def test_a_constant_scale_and_phase_at_the_cpu_change_nothing():
    def turned(estimates, covariance, wanted):
        return my_mmse(estimates, covariance, wanted) * 7 * np.exp(2j)

    assert figures(played(turned, LOSSY)) == pytest.approx(figures(played(my_mmse, LOSSY)), rel=1e-6)


def test_an_antenna_of_which_a_quantiser_sends_nothing_has_no_estimates():
    seen = []

    def first_antenna_only(samples, bits):
        return samples * [[1], [0]], 0

    def spy(estimates, covariance, wanted):
        seen.append(estimates[..., wanted, :])
        return seen[-1]

    changes = {"radio.antennas": 2, "data.quantiser": first_antenna_only, "data.processing": spy}
    cfemu.run(scenario(changes), mode="inprocess")
    assert {(bool(each[..., ::2].all()), bool(each[..., 1::2].any())) for each in seen} == {(True, False)}
