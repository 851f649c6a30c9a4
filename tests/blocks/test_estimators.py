"""The estimators, ours and a user's, against closed forms and against plain simulations."""

import numpy as np
import pytest
from scipy.integrate import quad

import cfemu
from tests.blocks.own import my_ls, my_mmse, my_mmse_estimator
from tests.blocks.test_combiners import COARSE, IMPAIRED, LOSSY, POOL, figures, played
from tests.cpu.instruments.plain_processing import PlainProcessing
from tests.cpu.instruments.test_processing_model import DRAWS, REUSE, SCATTERING, TOLERANCE, TWO_SLOTS, scenario_of
from tests.cpu.instruments.test_spectral_model import POWER_DBM, TAPS, rates
from tests.data.plain_combining import SIZE, PlainCombining
from tests.data.support import given, scenario
from tests.data.test_combining import NETWORK, SNR_DB
from tests.data.test_combining import TAPS as DATA_TAPS

SHARED_ENERGY = {"scheduler.symbol_reuse": "colouring", "radio.pilot_energy": "per-ue"}


def both(estimator):
    return {"spectral_efficiency.estimator": estimator, "data.estimator": estimator}


@pytest.mark.parametrize(("own", "ours"), [(my_mmse_estimator, "mmse"), (my_ls, "ls")])
@pytest.mark.parametrize(
    ("processing", "changes"),
    [
        ("p-mmse", POOL),
        ("mmse", LOSSY | SHARED_ENERGY),
        ("mmse", COARSE | {"data.split": "7.2"}),
        ("p-mmse", IMPAIRED),
        ("l-mmse", POOL | {"data.split": "local", "spectral_efficiency.lsfd": "opt"}),
    ],
    ids=str,
)
def test_a_users_estimator_gives_the_numbers_of_ours(own, ours, processing, changes):
    """In flat fading, so that the rates of both are taken on the same subcarriers."""
    flat = {"radio.cyclic_prefix": 2, "radio.subcarriers": 16}
    found, expected = (figures(played(processing, both(each), flat, changes)) for each in (own, ours))
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-7)
    assert expected.max(axis=0).all()


class PlainLeastSquares(PlainProcessing):
    """Each estimate is the fit of its window, over the pilot's amplitude. C is a mean over the band."""

    def train(self, grants, as_believed):
        channels, estimates, errors, truly_known = super().train(grants, as_believed)
        for ap, variables in enumerate(self.variables):
            expected, responses = self.linear_maps(ap, self.links, as_believed=True)
            real, _ = self.linear_maps(ap, grants, as_believed)
            for ue in range(self.ues):
                fit = self.fit(ue, ap)
                estimates[:, :, ue, ap] = np.tensordot(variables, fit @ real, (1, 2))
                error = responses[:, ue] - fit @ expected
                errors[:, ue, ap] = np.mean(error @ error.conj().swapaxes(1, 2), axis=0)
        return channels, estimates, errors, truly_known

    def fit(self, ue, ap):
        """From the taps that the AP reads to Ĥ, of shape (N, M, taps·M). It is 0 if the AP does not expect the UE."""
        size = self.radio.subcarriers
        slots = sorted({link["slot"] for link in self.links if self.is_pool or link["ap"] == ap})
        readers = {slot: self.reader(ap, slot, size) for slot in slots}
        pilots = [link for link in self.links if link["ue"] == ue and link["slot"] in slots]
        parts = [np.zeros((size, len(reader)), complex) for reader in readers.values()]
        for link in sorted(pilots, key=lambda link: link["ap"] != ap)[:1]:
            receiver = self.receiver(link | {"taps": self.known_taps(ue, ap)}, size) / self.amplitude(ue, self.links)
            parts[slots.index(link["slot"])] = receiver @ np.linalg.pinv(readers[link["slot"]])
        return np.kron(np.hstack(parts), np.eye(self.antennas)).reshape(size, self.antennas, -1)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("mmse", REUSE | {"radio.pilot_energy": "per-ue", "radio.noise_dbm": -55}),
        ("p-mmse", TWO_SLOTS | SCATTERING),
        ("l-mmse/n-opt", TWO_SLOTS | SCATTERING | {"control.loss": 0.3}),
        ("mr/opt", TWO_SLOTS | SCATTERING),
        ("mr", TWO_SLOTS),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_rates_with_least_squares_are_those_of_a_plain_simulation(kind, changes):
    ls, mmse = (scenario_of(kind, changes | {"spectral_efficiency.estimator": each}) for each in ("ls", "mmse"))
    (entry,), (best,) = (cfemu.run(each, mode="inprocess", links=True)["rounds"] for each in (ls, mmse))
    grants = [link for link in entry["links"] if link["state"] == "ok"]
    model = PlainLeastSquares(ls, POWER_DBM, TAPS, entry["links"], DRAWS)
    assert rates(entry) == pytest.approx(model.rates(grants, entry["metrics"]["training_symbols"]), abs=TOLERANCE)
    assert np.abs(rates(entry) - rates(best)).max() > 2 * TOLERANCE


class PlainLeastSquaresData(PlainCombining):
    def estimates(self, profiles):
        found, errors = super().estimates(profiles)
        for ap in range(self.aps):
            power = np.full(SIZE, 1 / SIZE)
            for ue, delays in self.landings(ap).items():
                power[delays] += self.gain[ue, ap] / len(delays)
            for ue, delays in self.landings(ap).items():
                found[..., ue, ap, :] = np.fft.fft(profiles[..., ap, :, :][..., delays], SIZE).swapaxes(-1, -2)
                errors[ue, ap] = power[delays].sum() - self.gain[ue, ap]
        return found, errors


@pytest.mark.parametrize(("processing", "lsfd"), [("p-mmse", None), ("l-mmse", "none"), ("l-mmse", "opt")])
def test_the_data_with_least_squares_have_the_sinr_of_a_plain_receiver(processing, lsfd):
    changes = {"scheduler.scheme": "master-ap", "scheduler.pilots": 4, "data.processing": processing}
    changes |= {"data.estimator": "ls"} | ({"data.split": "local", "data.lsfd": lsfd} if lsfd else {})
    with cfemu.Emulator(scenario(NETWORK, changes), mode="inprocess") as network:
        step = network.step()
    ls_db, mmse_db = (
        10 * np.log10(plain(step, SNR_DB, DATA_TAPS, antennas=2, is_pool=True).sinr(processing, lsfd))
        for plain in (PlainLeastSquaresData, PlainCombining)
    )
    assert step.ues["sinr_db"].to_numpy() == pytest.approx(ls_db, abs=0.35 if lsfd == "opt" else 0.2)
    assert np.abs(ls_db - mmse_db).max() > 1


@pytest.mark.parametrize(
    "changes",
    [
        {},
        REUSE | {"radio.pilot_energy": "per-ue"},
        REUSE | {"control.loss": 0.4},
        TWO_SLOTS,
        {"scheduler.scheme": "ci"},
    ],
    ids=str,
)
def test_plain_mr_is_the_wiener_estimator_in_the_general_chain(changes, monkeypatch):
    plain = scenario_of("mr", changes | {"spectral_efficiency.estimator": "wiener"})
    quick = rates(cfemu.run(plain, mode="inprocess", links=True)["rounds"][0])
    monkeypatch.setattr(cfemu.Scenario, "has_plain_mr", False)
    assert rates(cfemu.run(plain, mode="inprocess", links=True)["rounds"][0]) == pytest.approx(quick, rel=1e-9)
    assert quick.max() > 0.5


def covariance_seen_by_a_combiner(estimator, taps):
    seen = []

    def spy(estimates, covariance, wanted):
        seen.append(covariance.flat[0].real)
        return my_mmse(estimates, covariance, wanted)

    cfemu.run(scenario(given([[0]], taps), {"data.estimator": estimator, "data.processing": spy}), mode="inprocess")
    return seen[0]


def test_the_combiner_is_told_the_error_of_the_estimator_in_use():
    """One link of the power 1 in 15 taps, with noise of 1/64 in each."""
    own, noise = 1 / 15, 1 / 64

    def threshold(taps, channel, disturbance):
        return taps * (np.abs(taps) ** 2 > 2 * (own + noise))

    factor = own / (own + noise)
    # With x = |r|²/E|r|², which is exponential, the estimate is off that of MMSE by (kept − factor)·r.
    excess, _ = quad(lambda x: ((x > 2) - factor) ** 2 * x * np.exp(-x), 0, 60, points=[2])
    least = 15 * factor * noise
    assert covariance_seen_by_a_combiner("mmse", 15) - 1 == pytest.approx(least)
    assert covariance_seen_by_a_combiner("ls", 15) - 1 == pytest.approx(15 * noise)
    assert covariance_seen_by_a_combiner(lambda taps, *_: taps / 2, 15) - 1 == pytest.approx(15 * (own + noise) / 4)
    assert covariance_seen_by_a_combiner(threshold, 15) - 1 == pytest.approx(
        least + 15 * (own + noise) * excess, rel=0.05
    )


@pytest.mark.parametrize("section", ["spectral_efficiency", "data"])
@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        (lambda taps, *_: taps[..., 1:, :], r"must return the shape \(\.\.\., G, M\)"),
        (lambda taps, *_: taps * np.nan, "returned NaN"),
    ],
)
def test_a_wrong_answer_is_refused_by_name(section, estimator, reason):
    with pytest.raises(cfemu.InputError, match=rf"{section}\.estimator: '.*<lambda>' {reason}"):
        cfemu.run(scenario({f"{section}.estimator": estimator}), mode="inprocess")


@pytest.mark.parametrize("estimator", ["ls", "wiener", my_ls])
def test_the_known_estimate_bound_is_refused_for_an_estimate_that_is_not_the_mean(estimator):
    settings = {"processing": "mmse", "bound": "known-estimate", "estimator": estimator}
    with pytest.raises(cfemu.InputError, match=r'spectral_efficiency\.bound: must be "uatf" with the estimator'):
        scenario({"spectral_efficiency": settings})


def test_plain_mr_warns_that_its_factor_knows_the_true_lengths():
    for estimator, warns in ((None, True), ("mmse", False)):
        changes = {"radio.tap_error_mean": -1, "spectral_efficiency.estimator": estimator}
        warnings = cfemu.run(scenario_of("mr", changes), mode="inprocess")["warnings"]
        assert any("follows the true G" in text for text in warnings) == warns
