"""The throughput against the mutual information of QAM, and under late packets and ageing."""

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.instruments.information import achievable_rates, symbol_groups
from cfemu_shared.phy.qam import BITS_PER_SYMBOL, constellation
from tests.data.support import SYMBOL_S, first_round, given, scenario
from tests.paths.support import ABSOLUTE, EVERY_LINK, UNIT_SNR, link

STUDY = {"preset": "paper-fitted", "radio": {"powers": "absolute", "pilot_energy": "per-ue"}}


def mutual_information(modulation, snr_db):
    """Of QAM in Gaussian noise, by Gauss–Hermite quadrature over the noise of one axis."""
    levels = np.unique(constellation(modulation).real.round(12)) * 10 ** (snr_db / 20)
    noise, weights = np.polynomial.hermite.hermgauss(80)
    apart = (levels[:, None] - levels)[..., None]
    doubt = np.log2(np.exp(noise**2 - (apart + noise) ** 2).sum(axis=1)) @ weights / np.sqrt(np.pi)
    return 2 * (np.log2(len(levels)) - doubt.mean())


def noisy(modulation, snr_db, shape):
    generator = np.random.default_rng(0)
    sent = generator.choice(constellation(modulation), shape)
    noise = generator.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)
    return sent, sent + noise / 10 ** (np.asarray(snr_db) / 20)


def bits_of(metrics, name="throughput_mbps"):
    """For each subcarrier and data symbol."""
    return metrics[name] * 1e6 * SYMBOL_S / 64 / (1 - metrics["training_symbols"] / 200)


@pytest.mark.parametrize(("snr_db", "bits"), [(0, 0.972), (4.8, 1.694), (10, 1.994)])
def test_qpsk_on_an_unfaded_link_carries_its_mutual_information(snr_db, bits):
    """The pilots are long, so that the estimate costs nothing."""
    paths = [[link([UNIT_SNR * 10 ** (snr_db / 20)], [0])]]
    settings = {"network": {"paths": paths}, "radio": ABSOLUTE | {"symbols": 16}, "scheduler": EVERY_LINK}
    metrics = cfemu.run(settings | {"data": {"symbols": 2000}, "timing": {"round_ms": 100}}, mode="inprocess")[
        "summary"
    ]
    assert mutual_information("qpsk", snr_db) == pytest.approx(bits, abs=5e-4)
    assert bits_of(metrics) == pytest.approx(bits, abs=0.015)
    assert bits_of(metrics, "shannon_mbps") == pytest.approx(np.log2(1 + 10 ** (snr_db / 10)), abs=0.02)
    assert metrics["ues_capped"] == (snr_db == 10)


@pytest.mark.parametrize("subcarriers", [2, 10, 64])
@pytest.mark.parametrize("modulation", ["qpsk", "256qam"])
@pytest.mark.parametrize("snr_db", [-20, 0, 10, 30])
def test_the_smallest_groups_have_a_bias_under_a_fiftieth_of_a_bit(snr_db, modulation, subcarriers):
    """640,000 values leave a standard error of 0.002 bit."""
    sent, soft = noisy(modulation, snr_db, (4, 160_000 // subcarriers, subcarriers))
    group = symbol_groups(np.zeros(sent.shape[:2], int), subcarriers, channels_change=True)
    rates = achievable_rates(sent, soft, group, modulation)
    assert rates.qam.mean() == pytest.approx(mutual_information(modulation, snr_db), abs=0.02)
    assert rates.shannon.mean() == pytest.approx(np.log2(1 + 10 ** (snr_db / 10)), abs=0.02)
    assert (rates.qam <= BITS_PER_SYMBOL[modulation]).all()


def test_good_symbols_are_not_charged_for_bad_or_missing_ones():
    ap_set = np.tile([0, 1, -1, 0], (1, 500))
    sent, soft = noisy("64qam", np.where(ap_set == 0, 18, -3)[..., None], (1, 2000, 64))
    soft *= np.array([1, 0.1, 0])[ap_set, None]
    rates = achievable_rates(sent, soft, symbol_groups(ap_set, 64, channels_change=False), "64qam")
    assert rates.qam == pytest.approx(
        mutual_information("64qam", 18) / 2 + mutual_information("64qam", -3) / 4, abs=0.01
    )


def test_noise_that_is_not_gaussian_is_not_flattered():
    """Each subcarrier has its own SNR, which the decoder does not know. One that knew would reach their mean."""
    snr_db = np.linspace(-5, 25, 64)
    sent, soft = noisy("qpsk", snr_db, (1, 1000, 64))
    (rate,), _ = achievable_rates(sent, soft, np.zeros((1, 1000), int), "qpsk")
    at_the_mean_noise = mutual_information("qpsk", -10 * np.log10(np.mean(10 ** (-snr_db / 10))))
    assert 0.9 * at_the_mean_noise < rate < np.mean([mutual_information("qpsk", each) for each in snr_db])


def test_a_ue_of_one_ap_keeps_the_share_of_its_packets():
    network = given([[25]], 4) | {"data.symbols": 400, "data.modulation": "256qam", "data.split": "local"}
    whole, jittery = (first_round(network, {"fronthaul.jitter_ms": jitter_ms}).metrics for jitter_ms in (0, 1))
    share = jittery["packets_on_time"] / 400
    assert 0.4 < share < 0.6
    assert jittery["throughput_mbps"] == pytest.approx(share * whole["throughput_mbps"], rel=0.02)


def study_mbps(changes, seeds=(1, 2)):
    loaded = [cfemu.Scenario.load(STUDY, {"data.modulation": "256qam", "seed": seed} | changes) for seed in seeds]
    return sum(next(records(each)).metrics["throughput_mbps"] for each in loaded)


def test_late_packets_cost_their_share_on_the_network_of_the_studies():
    """Jitter of 0.2 ms, of which a share lies past the window. The reports are sent earlier, and are in time."""
    data = {"data.split": 7.2, "data.symbols": 24}
    whole = study_mbps(data)
    for late, kept in ((0.054, 0.95), (0.25, 0.76), (0.5, 0.5)):
        jittery = {"fronthaul.delay_ms": 0.3 + 0.2 * late, "fronthaul.jitter_ms": 0.2}
        assert study_mbps(data | jittery) / whole == pytest.approx(kept, abs=0.02)
    half_of_the_aps = {"fronthaul.per_ap": [{"ap": ap, "delay_ms": 0.6} for ap in range(0, 75, 2)]}
    assert study_mbps(data | half_of_the_aps) / whole == pytest.approx(0.5, abs=0.04)


def test_at_30_metres_a_second_aps_has_under_half_of_a_pool_on_its_links():
    fast = {"radio.doppler_hz": 240.2}
    pool = {"scheduler.scheme": "pool", "scheduler.pilots": 24, "scheduler.association": "knapsack"}
    ratio = study_mbps(fast | {"data.symbols": 125}, [1]) / study_mbps(fast | pool | {"data.symbols": 194}, [1])
    assert ratio == pytest.approx(0.47, abs=0.03)


def test_shannon_shows_the_loss_that_the_cap_hides():
    network = {"network.aps": 12, "network.ues": 8, "network.area_m": 30, "radio.antennas": 4}
    coarse, fine = (first_round(network, {"data.quantiser": "uniform", "data.bits": bits}).metrics for bits in (3, 8))
    assert coarse["throughput_mbps"] == pytest.approx(fine["throughput_mbps"], rel=0.02)
    assert coarse["shannon_mbps"] < 0.7 * fine["shannon_mbps"]
    assert fine["ues_capped"] == 8


def test_a_sweep_says_when_the_cap_decides(tmp_path, caplog):
    clean = scenario(given([[30]], 1), {"radio.antennas": 4})
    table = cfemu.sweep(clean, {"radio.noise_dbm": [-90, -50]}, drops=2, workers=1, out=tmp_path)
    assert "at 1 of 2 points the QAM caps the throughput" in caplog.text
    assert list(table["ues_capped"]) == [1, 0]
    header = (tmp_path / "sweep.csv").read_text().splitlines()[0].split(",")
    assert header[header.index("shannon_mbps") :: 3][:3] == ["shannon_mbps", "ues_capped", "aps_cut_off"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data.bits": 2}, "can act as a decision on qpsk"),
        ({"data.bits": 5}, None),
        ({"data.bits": 2, "data.modulation": "256qam"}, None),
        ({"radio.subcarriers": 4, "radio.cyclic_prefix": 2, "data.symbols": 2}, "under 10 values"),
        ({"radio.subcarriers": 4, "radio.cyclic_prefix": 2, "data.symbols": 3}, None),
    ],
    ids=str,
)
def test_a_run_says_when_its_rates_flatter_it(changes, words):
    base = {"radio": {"powers": "absolute"}, "data": {"split": "local", "quantiser": "uniform"}}
    warnings = warnings_of([cfemu.Scenario.load(base, changes)])
    assert [words in text for text in warnings] == ([True] if words else [])
