"""Errors, rates, reports and data where windows overlap and slots are chosen, against closed forms and plain models."""

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.dashboard.profile import profile_view
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.node.expectation import Expectation
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.world.drop import Site
from tests.cpu.instruments import test_processing_model as processing
from tests.cpu.instruments.matrix_model import MatrixModel
from tests.cpu.instruments.plain_processing import scattering
from tests.cpu.instruments.test_processing_model import KNOWN, SCATTERING, THROUGH_THE_AIR
from tests.cpu.instruments.test_spectral_model import POWER_DBM, TAPS, rates
from tests.data import support as data
from tests.data.plain_combining import PlainCombining
from tests.support import one_ap


def fixed(*links, pilot="shift"):
    """The settings of a scheme that always gives these rows of AP, UE, offset and any slot."""
    ap, ue, offset, *slot = np.transpose(links)
    schedule = cfemu.Schedule(ap, ue, offset, slot=slot[0] if slot else None)
    return {"scheduler.scheme": cfemu.Scheme(lambda _: schedule, pilot), "scheduler.allow_overlap": True}


# For 3 APs, 4 UEs and N = 12. Each AP has a slot of its own, in which windows overlap in part.
OVERLAP = fixed((0, 0, 0), (0, 1, 1), (0, 2, 6), (1, 0, 3), (1, 2, 3), (2, 2, 0), (2, 3, 2))
# Each UE sends one pilot, for all its APs. AP 0 listens in both slots.
SHARED = fixed((0, 0, 0, 0), (0, 1, 1, 0), (0, 2, 0, 1), (1, 0, 0, 0), (2, 2, 0, 1), (2, 3, 2, 1))
# AP 0 hears UE 0 twice: at the same offset in another slot, for AP 1.
TWO_SLOTS = fixed((0, 0, 0, 0), (0, 1, 1, 1), (1, 0, 0, 1), (1, 2, 5, 1), (2, 2, 5, 0), (2, 3, 6, 0))
# UE 0 sends two pilots in one slot.
ONE_SLOT = fixed((0, 0, 0, 0), (0, 1, 4, 0), (1, 0, 2, 0), (1, 2, 8, 0), (2, 2, 8, 0))


def test_the_error_is_the_power_that_others_put_into_the_window():
    """Windows of 8 and 4 taps share 3. Each tap has the power 1/G, and the noise adds G·σ²/N."""
    scenario = cfemu.Scenario.load({"rounds": 60, "network": one_ap([8, 4]), "radio": {"antennas": 64}})
    mse = [record.arrays["links.mse"] for record in records(scenario.replace(fixed((0, 0, 0), (0, 1, 5))))]
    assert np.mean(mse, axis=0) == pytest.approx([3 / 4 + 0.01 * 8 / 64, 3 / 8 + 0.01 * 4 / 64], rel=0.03)


@pytest.mark.parametrize("method", ["auto", "monte-carlo"])
@pytest.mark.parametrize("energy", ["per-pilot", "per-ue"])
@pytest.mark.parametrize("links", ["OVERLAP", "SHARED", "TWO_SLOTS", "ONE_SLOT"])
def test_plain_mr_gives_the_rates_of_the_matrix_model(links, energy, method):
    changes = {"spectral_efficiency.method": method, "radio.pilot_energy": energy, "radio.antennas": 8}
    scenario = processing.scenario_of("mr", globals()[links] | changes)
    (entry,) = cfemu.run(scenario, mode="inprocess", links=True)["rounds"]
    model = MatrixModel(scenario, POWER_DBM, TAPS)
    expected = model.rates(entry["links"], entry["links"], entry["metrics"]["training_symbols"])
    is_exact = method == "auto" and links != "ONE_SLOT"
    assert rates(entry) == pytest.approx(expected, abs=1e-9 if is_exact else 0.03)


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("mmse", OVERLAP | SCATTERING),
        ("mmse", OVERLAP | SCATTERING | THROUGH_THE_AIR),
        ("mmse", SHARED | SCATTERING | KNOWN),
        ("mmse", SHARED | SCATTERING | KNOWN | THROUGH_THE_AIR),
        ("p-mmse", SHARED | {"fronthaul.report_bits_per_tap": 4}),
        ("l-mmse/opt", SHARED | SCATTERING),
        ("lp-mmse/n-opt", OVERLAP | {"control.loss": 0.3, "radio.pilot_energy": "per-ue"}),
        ("mr", OVERLAP | SCATTERING),
    ],
)
def test_each_ue_gets_the_rate_of_the_plain_simulation(kind, changes):
    emulated, modelled = processing.emulated_and_modelled(processing.scenario_of(kind, changes))
    assert modelled.max() > 15 * processing.TOLERANCE
    assert emulated == pytest.approx(modelled, abs=processing.TOLERANCE)


@pytest.mark.parametrize("links", [OVERLAP, SHARED], ids=["own slots", "shared slots"])
def test_the_terms_that_a_power_rule_expects_have_the_contamination(links):
    """Max-min balances what the CPU expects. The rates that follow are level only if that was right."""
    scenario = processing.scenario_of("mr", links | {"power.uplink": "max-min", "power.downlink": "max-min"})
    (entry,) = cfemu.run(scenario, mode="inprocess", links=True)["rounds"]
    for direction in rates(entry):
        assert direction == pytest.approx(direction.max(), rel=0.01)


@pytest.mark.parametrize("fading", [{}, {"network.rician_k_db": 3}, {"radio.tap_error_mean": 2}], ids=str)
def test_the_terms_count_that_two_pilots_of_a_ue_meet_one_channel(fading):
    """Each AP hears each UE in the other's window too. Independent channels there would promise UE 1 far more."""
    scenario = cfemu.Scenario(
        network={"rx_power_dbm": [[-60, -66], [-70, -63]], "taps": [[4, 4]] * 2},
        radio={"powers": "absolute", "subcarriers": 16, "cyclic_prefix": 4, "noise_dbm": -80},
        spectral_efficiency={"draws": 20_000, "estimator": "mmse"},
    ).replace(fixed((0, 0, 0, 0), (0, 1, 4, 0), (1, 0, 4, 0), (1, 1, 0, 0)) | fading)
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        terms, found = network.terms().uplink, network.step().ues["se_uplink"].to_numpy()
    expected = (1 - 1 / 200) * np.log2(1 + terms.sinr(terms.limit_mw))
    if "radio.tap_error_mean" in fading:
        # The CPU then expects channels longer than any that can be drawn.
        assert (expected > 0).all()
    else:
        assert expected == pytest.approx(found, rel=0.05)


def test_directions_tell_apart_two_ues_in_one_window():
    """ĥ = R·(R + R_other + noise)⁻¹·r leaves C = R − R·(R + R_other + noise)⁻¹·R. A mirror image is not told apart."""
    antennas, taps, size, seen = 8, 4, 64, []

    def recording(received, channel, disturbance):
        seen.append(channel - channel @ np.linalg.solve(channel + disturbance, channel))
        return cfemu.blocks.mmse_estimator(received, channel, disturbance)

    def error(other_m):
        seen.clear()
        places_m = np.array([[20, 10], other_m])
        network = one_ap([taps] * 2) | {"ap_positions": [[0, 0]], "ue_positions": places_m.tolist(), "ap_height_m": 6}
        radio = {"powers": "absolute", "noise_dbm": -70, "antennas": antennas, "angular_spread_deg": 10}
        changes = {"radio.correlation": "local-scattering", "spectral_efficiency.estimator": recording}
        cfemu.run(cfemu.Scenario(network=network, radio=radio).replace(fixed((0, 0, 0), (0, 1, 0)) | changes))
        own, other = (
            100 / taps * scattering(antennas, np.arctan2(y, x), np.arctan2(6, np.hypot(x, y)), np.radians(10))
            for x, y in places_m
        )
        expected = own - own @ np.linalg.solve(own + other + np.eye(antennas) / size, own)
        assert seen[0] == pytest.approx(np.broadcast_to(expected, seen[0].shape), abs=1e-3)
        return np.trace(expected).real / np.trace(own).real

    assert error([20, -10]) < 0.05
    assert error([-20, 10]) == pytest.approx(0.5, abs=0.01)


def test_a_report_has_each_tap_once():
    scenario = cfemu.Scenario(network=one_ap([8, 4, 5]), radio={"powers": "absolute", "antennas": 2})
    changes = {"spectral_efficiency.processing": "mmse", "fronthaul.report_bits_per_tap": 10}
    links = fixed((0, 0, 0, 0), (0, 1, 5, 0), (0, 2, 0, 1))
    summary = cfemu.run(scenario.replace(links | changes), mode="inprocess")["summary"]
    # Taps 0 to 8 of slot 0, and 0 to 4 of slot 1. The rest is a header, the count, and each link's UE and MSE.
    assert summary["report_bits"] == (9 + 5) * 2 * 10 + 19 + 3 + 3 * (2 + 16)


def expectation(links, missed_by=None):
    scenario = processing.scenario_of("mmse", links)
    problem, planner = observe(Site(scenario).drop(0), 0), Planner(scenario)
    plan = planner.decide(problem, given=links["scheduler.scheme"].schedule(problem)).plan.links
    listening = plan if missed_by is None else Allocation(**missed_by)
    windows = Expectation(problem, planner.waveform, plan, listening).windows.between_aps(0, 0)
    return list(zip(windows.ue.tolist(), windows.offset.tolist(), windows.slot.tolist(), strict=True))


def test_an_ap_expects_the_pilot_that_its_own_ue_sends_for_another_ap():
    assert expectation(TWO_SLOTS) == [(0, 0, 0), (1, 1, 1), (2, 5, 0), (3, 6, 0), (0, 0, 1), (2, 5, 1)]


def test_an_ap_that_missed_its_allocation_expects_the_pilots_that_others_grant_too():
    old = {"ap": [0], "ue": [3], "offset": [8], "slot": [0], "taps": [2]}
    assert expectation(SHARED, missed_by=old) == [(3, 8, 0), (0, 0, 0)]


def test_a_ue_that_is_heard_twice_is_estimated_from_its_own_window():
    """So a further pilot that harms no window changes no rate, if the AP knows of it."""
    links = [(0, 0, 0, 0), (0, 1, 6, 1), (1, 1, 6, 1)]
    twice, once = (fixed(*links, (1, 0, 0, slot), (2, 2, 0, 2)) for slot in (1, 3))
    found = []
    for each in (twice, once):
        scenario = processing.scenario_of("mmse", each | {"spectral_efficiency.coherence_symbols": 10**6})
        found.append(rates(cfemu.run(scenario, mode="inprocess", links=True)["rounds"][0]))
    assert found[0] == pytest.approx(found[1], abs=processing.TOLERANCE)


SNR_DB, DATA_TAPS = np.random.default_rng(3).uniform(5, 25, (4, 3)), np.array(TAPS) * 3
DATA = data.given(SNR_DB, DATA_TAPS) | {"radio.antennas": 2, "data.symbols": 2000}
ONE_SHARED_SLOT = fixed((0, 0, 0, 0), (0, 1, 4, 0), (1, 1, 4, 0), (1, 2, 10, 0), (2, 2, 10, 0), (2, 3, 30, 0))


@pytest.mark.parametrize("links", [OVERLAP, ONE_SHARED_SLOT], ids=["own slots", "shared slot"])
@pytest.mark.parametrize(("split", "combiner"), [("7.2", "mmse"), ("taps", "p-mmse"), ("local", "l-mmse")])
def test_data_have_the_sinr_of_plain_combining(links, split, combiner):
    changes = {"data.split": split, "data.processing": combiner, "data.lsfd": "none"}
    with cfemu.Emulator(data.scenario(DATA, links, changes), mode="inprocess") as network:
        step = network.step()
    expected = PlainCombining(step, SNR_DB, DATA_TAPS, antennas=2, is_pool=False).sinr(combiner)
    assert step.ues["sinr_db"].to_numpy() == pytest.approx(10 * np.log10(expected), abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(("links", "split"), [(SHARED, "local"), (TWO_SLOTS, "taps"), (ONE_SLOT, "8")])
def test_data_in_both_directions_have_the_mean_sinr_that_the_rates_state(links, split):
    """The use-and-then-forget SINR is |E z·s*|²/(E|z|² − |E z·s*|²), over the fading of many rounds."""
    combiner, rounds = "l-mmse" if split == "local" else "mmse", 500
    changes = {
        "data": {"symbols": 4, "split": split, "processing": combiner, "lsfd": "none", "direction": "both"},
        "data.ap_power_dbm": 23,
        "data.precoder_draws": 256,
    }
    rated = processing.scenario_of(combiner, links)
    (entry,) = cfemu.run(rated, mode="inprocess", links=True)["rounds"]
    served = [row["ue"] for row in entry["ues"] if row["connectivity"]]
    sums = np.zeros((2, 2, len(served), 12), complex)
    with cfemu.Emulator(rated.replace(changes | {"rounds": rounds, "spectral_efficiency": None})) as network:
        for _ in range(rounds):
            step = network.step()
            for way, direction in enumerate(("uplink", "downlink")):
                soft = np.array([step.soft_symbols(ue, direction=direction) for ue in served])
                sent = np.array([step.sent_symbols(ue, direction) for ue in served])
                sums[:, way] += np.mean([soft * sent.conj(), np.abs(soft) ** 2], axis=2) / rounds
    signal, total = np.abs(sums[0]) ** 2, sums[1].real
    measured = (1 - entry["metrics"]["training_symbols"] / 30) * np.log2(total / (total - signal)).mean(axis=2)
    assert measured == pytest.approx(rates(entry)[:, served], abs=0.12)


def test_the_dashboard_names_the_ues_that_share_taps():
    links = fixed((0, 0, 0, 0), (0, 1, 5, 0), (0, 2, 0, 1), (1, 2, 3, 1))
    scenario = cfemu.Scenario(network={"rx_power_dbm": [[-50, -50]] * 3, "taps": [[8, 8]] * 3}).replace(links)
    record = next(records(scenario, Capture(view_rounds=1)))
    view = profile_view(record, 0, Planner(scenario).waveform, 0.01)
    found = [[(window.ue, window.hit_by, window.foreign_hits) for window in slot.windows] for slot in view.slots]
    # UE 2 is hit by the pilot that it sends for AP 1.
    assert found == [[(0, [1], 0), (1, [0], 0)], [(2, [], 1)]]
