"""The data's measured SINRs follow the powers that the UEs hold, and the receivers those that they believe in."""

import numpy as np
import pytest

import cfemu
from cfemu_shared.errors import InputError
from tests.data.plain_combining import PlainCombining
from tests.data.support import given, scenario
from tests.data.test_combining import NETWORK, POOL, SNR_DB, TAPS
from tests.power import closed_form
from tests.power.cases import processing, scenario_of, step_of
from tests.support import reference_case

SHARES, OLD_SHARES = np.array([0.1, 1, 0.3, 0.05, 0.5, 0.2]), np.array([1, 0.2, 0.3, 0.5, 0.1, 1])
SPLITS = ["taps", "7.2", "8", "local"]


def at(kind):
    is_local = kind.startswith(("mr", "l"))
    return {"data.split": "local"} | processing(kind, "data") if is_local else {"data.processing": kind}


def expected_db(step, kind, sent, planned):
    """The SINR that the round's true channels give. The UEs send with the shares `sent`, and not as `planned`."""
    plain, (name, _, lsfd) = PlainCombining(step, SNR_DB, TAPS, antennas=2, is_pool=True), kind.partition("/")
    amplitude, noise = np.sqrt(planned)[:, None, None], np.ones(plain.aps)

    def combiners_of(profiles):
        estimates, errors = plain.estimates(profiles)
        return plain.combiners(name, estimates * amplitude, errors * planned[:, None], noise)

    combiners = combiners_of(plain.received_profiles())
    if lsfd:
        combiners = combiners * weights(plain, combiners_of, amplitude, lsfd)[..., None]
    gains = np.einsum("nklm,nilm->nki", combiners.conj(), plain.channels()) * np.sqrt(sent)
    signal = gains.diagonal(axis1=1, axis2=2).real.mean(axis=0) ** 2
    total = np.sum(np.abs(gains) ** 2, axis=2) + np.sum(np.abs(combiners) ** 2, axis=(2, 3))
    return 10 * np.log10(signal / (total.mean(axis=0) - signal))


def weights(plain, combiners_of, amplitude, lsfd, draws=100):
    """The LSFD weights (K, L) for data of these amplitudes, from whole channels and noise."""
    generator, found = np.random.default_rng(0), np.zeros(SNR_DB.shape, complex)

    def normal(*shape):
        return generator.standard_normal((draws, *shape, 2)) @ [1, 1j] / np.sqrt(2)

    channels, profiles = np.zeros((draws, 64, *SNR_DB.shape, 2), complex), normal(plain.aps, 2, 64) / 8
    for ue, ap in np.argwhere(plain.gain):
        taps = normal(2, TAPS[ue, ap]) * np.sqrt(plain.gain[ue, ap] / TAPS[ue, ap])
        channels[:, :, ue, ap] = np.fft.fft(taps, 64).swapaxes(1, 2)
        profiles[:, ap][..., plain.landings(ap)[ue]] += taps
    combiners = combiners_of(profiles)
    for ue, own in enumerate(plain.serves):
        counted = plain.sends if lsfd == "opt" else plain.serves[:, own].any(axis=1)
        gains = np.einsum("dnlm,dnilm->dnil", combiners[:, :, ue, own].conj(), (channels * amplitude)[:, :, :, own])
        others = gains[:, :, counted].reshape(-1, own.sum())
        norms = np.sum(np.abs(combiners[:, :, ue, own]) ** 2, axis=3).mean(axis=(0, 1))
        second = others.T @ others.conj() / (draws * 64) + np.diag(norms)
        found[ue, own] = np.linalg.solve(second, gains[:, :, ue].mean(axis=(0, 1)))
    return found


@pytest.mark.parametrize(
    ("kind", "split"),
    [*(("p-mmse", split) for split in SPLITS[:3]), *((kind, "local") for kind in ("mr", "mr/opt", "lp-mmse/n-opt"))],
)
def test_each_ue_has_the_sinr_of_its_true_channels_at_the_rounded_powers(kind, split):
    """25,600 symbols leave an SINR near 0 dB a standard error of 0.05 dB. Drawn LSFD weights add to it."""
    levels = {"power.bits": 2, "power.range_db": 12}
    step = step_of(scenario(NETWORK, POOL, at(kind), levels, {"data.split": split}), tx_power_mw=100 * SHARES)
    shares = 10 ** (-np.array([8, 0, 4, 12, 4, 8]) / 10)
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx(100 * shares)
    expected = expected_db(step, kind, shares, shares)
    assert step.ues["sinr_db"].to_numpy() == pytest.approx(expected, abs=0.35 if "/" in kind else 0.2)


@pytest.mark.parametrize("kind", ["p-mmse", "lp-mmse"])
def test_ues_that_miss_their_commands_harm_the_others_through_their_signals(kind):
    changes = {"rounds": 2, "mobility.speed_mps": 0, "events": [{"round": 1, "set": {"control.loss": 1}}]}
    with cfemu.Emulator(scenario(NETWORK, POOL, at(kind), changes), mode="inprocess") as network:
        network.step(tx_power_mw=100 * OLD_SHARES)
        step = network.step(tx_power_mw=100 * SHARES)
    measured_db = step.ues["sinr_db"].to_numpy()
    assert measured_db == pytest.approx(expected_db(step, kind, OLD_SHARES, SHARES), abs=0.2)
    for shares in (SHARES, OLD_SHARES):
        assert np.max(expected_db(step, kind, shares, shares) - measured_db) > 1


def over_many_rounds(network, rounds):
    """The SINR of all rounds' soft symbols together, which is that of `uatf`, and the last step. The plan is kept."""
    kept = {"rounds": rounds, "mobility.speed_mps": 0, "scheduler.update_every": rounds, "power.uplink": "max-min"}
    ues, moments = range(network.network.ues), 0
    with cfemu.Emulator(network.replace(kept), mode="inprocess") as emulator:
        for _ in range(rounds):
            step = emulator.step()
            sent, soft = (np.array([of(ue) for ue in ues]) for of in (step.sent_symbols, step.soft_symbols))
            moments += np.mean([(sent.conj() * soft).real, np.abs(soft) ** 2], axis=(2, 3)) / rounds
    return moments[0] ** 2 / (moments[1] - moments[0] ** 2), step


def test_over_many_rounds_max_min_gives_the_data_the_common_sinr_of_the_book():
    """One flat draw a round leaves each UE's rate a standard error of about 0.06 bit/s/Hz."""
    book = reference_case("power-uplink")
    sinr, step = over_many_rounds(scenario_of(book, at("mr") | {"data.symbols": 16, "spectral_efficiency": None}), 40)
    reference = book["results"]["mr/none"]["max-min"]
    assert step.ues["tx_power_mw"].to_numpy() == pytest.approx(reference["power_mw"], abs=1e-6)
    assert closed_form.spectral_efficiency(book, sinr) == pytest.approx(reference["se"], abs=0.25)


@pytest.mark.parametrize("kind", ["lp-mmse/n-opt", "p-mmse"])
def test_over_many_rounds_the_data_have_the_sinr_of_the_bound(kind):
    network = scenario(NETWORK, POOL, at(kind), {"data.symbols": 8})
    sinr, step = over_many_rounds(network, 16)
    rated = network.replace(processing(kind) | {"spectral_efficiency.draws": 2000})
    rates = step_of(rated, tx_power_mw=step.ues["tx_power_mw"]).ues["se_uplink"].to_numpy()
    assert (1 - step.metrics["training_symbols"] / 200) * np.log2(1 + sinr) == pytest.approx(rates, rel=0.1)


@pytest.mark.parametrize("quantiser", ["none", "uniform", "bfp", cfemu.blocks.uniform_quantiser])
@pytest.mark.parametrize("split", SPLITS)
def test_16_qam_decodes_far_below_the_power_of_the_pilots_beside_a_silenced_ue(split, quantiser):
    network = given([[65, 60], [62, 66], [60, 60]], 4) | {"radio.antennas": 8, "radio.noise_dbm": -90}
    data = {"data.split": split, "data.modulation": "16qam", "data.quantiser": quantiser, "data.bits": 10}
    step = step_of(scenario(network, POOL, data, {"data.constellation_ue": 0}), tx_power_mw=[0.01, 0.1, 0])
    for ue in (0, 1):
        assert step.soft_symbols(ue, equalised=True) == pytest.approx(step.sent_symbols(ue), abs=0.15)
    assert step.ues["ber"][:2].tolist() == [0, 0]
    assert step.metrics["ber"] == 0
    assert step.metrics["evm"] == pytest.approx(step.ues["evm"][:2].mean())
    silenced = step.ues.iloc[2]
    assert silenced[["ber", "evm", "sinr_db"]].isna().all()
    assert silenced[["tx_power_mw", "throughput_mbps", "shannon_mbps"]].tolist() == [0, 0, 0]
    with pytest.raises(InputError, match="UE 2 sent no data"):
        step.soft_symbols(2)


@pytest.mark.parametrize("kind", ["mr", "lp-mmse", "p-mmse"])
def test_equalised_symbols_have_the_scale_of_the_power_that_was_really_sent_over_the_planned_one(kind):
    """Many taps and antennas harden the channel, so that the mean gain of MR is nearly that of the round."""
    network = given([[30] * 4], 16) | {"radio.antennas": 16, "rounds": 2, "mobility.speed_mps": 0}
    with cfemu.Emulator(scenario(network, at(kind)), mode="inprocess") as emulator:
        obeyed = emulator.step(tx_power_mw=[1])
        emulator.change({"set": {"control.loss": 1}})
        missed = emulator.step(tx_power_mw=[4])
    for step, scale in ((obeyed, 1), (missed, 0.5)):
        assert np.mean(step.soft_symbols(0, equalised=True) / step.sent_symbols(0)) == pytest.approx(scale, rel=0.08)


@pytest.mark.parametrize("split", SPLITS)
def test_a_round_in_which_every_ue_is_silenced_carries_nothing(split):
    step = step_of(scenario({"data.split": split, "data.quantiser": "bfp"}), tx_power_mw=np.zeros(7))
    assert (step.metrics["throughput_mbps"], step.metrics["ber"], step.metrics["sinr_db"]) == (0, None, None)
