"""The arrays of the data on a `Step`."""

import numpy as np
import pytest

import cfemu
from cfemu_ap.host import ApHost
from tests.data.support import given, scenario

SPLITS = ["8", "7.2", "taps", "local"]
COARSE = {"radio.antennas": 2, "data.modulation": "16qam", "data.quantiser": "uniform", "data.bits": 3}
# UE 2 is down in the second round, as is AP 1, and the symbols are others than in the first.
CHANGED = given(np.random.default_rng(0).uniform(0, 25, (7, 6)), 2) | {
    "rounds": 2,
    "fronthaul": {"delay_ms": 0.3, "jitter_ms": 0.25},
    "events": [
        {"round": 1, "ue": 2, "state": "down"},
        {"round": 1, "ap": 1, "state": "down"},
        {"round": 1, "set": {"data.symbols": 5, "data.modulation": "16qam"}},
    ],
}
UES, APS = [0, 1, 3, 4, 5, 6], [0, 2, 3, 4, 5]


def last_step(*changes, **how):
    settings = scenario(*changes)
    with cfemu.Emulator(settings, **(how or {"mode": "inprocess"})) as network:
        return [network.step() for _ in range(settings.rounds)][-1]


def bits_of_16qam(points):
    """The Gray code of each axis: its sign, and whether it is an outer level."""
    axes = np.array([points.real, points.imag]) * np.sqrt(10)
    return np.array([axes >= 0, np.abs(axes) > 2])


@pytest.mark.parametrize("split", SPLITS)
def test_the_rows_of_the_ues_follow_from_the_symbols(split):
    step = last_step(COARSE, CHANGED, {"data.split": split, "data.modulation": "qpsk"})
    assert step.metrics["packets_late"]
    for ue in UES:
        sent, soft, row = step.sent_symbols(ue), step.soft_symbols(ue), step.ues.loc[ue]
        assert sent.shape == soft.shape == (5, 64)
        r = np.vdot(sent, soft).real / (np.linalg.norm(sent) * np.linalg.norm(soft))
        assert 10 * np.log10(r**2 / (1 - r**2)) == pytest.approx(row["sinr_db"], abs=1e-4)
        assert np.mean(bits_of_16qam(step.soft_symbols(ue, equalised=True)) != bits_of_16qam(sent)) == row["ber"]


@pytest.mark.parametrize("split", SPLITS)
def test_an_ap_hears_the_sent_symbols_through_the_true_channels_and_noise_of_power_1(split):
    step = last_step(given([[50, 45], [40, 55], [48, 42]], 4), COARSE, {"data.split": split})
    for ap in range(2):
        rest = step.received_data(ap)
        assert rest.shape == (2, 12 * 80)
        for ue in range(3):
            body = np.fft.ifft(step.sent_symbols(ue)) * 8
            samples = np.hstack([body[:, -16:], body]).ravel()
            rest -= [np.convolve(taps, samples)[: 12 * 80] for taps in step.true_cir(ue, ap)]
        assert np.mean(np.abs(rest) ** 2) == pytest.approx(1, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("split", SPLITS)
def test_services_give_the_same_arrays(deployment, monkeypatch, split):
    monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
    local, remote = (last_step(COARSE, CHANGED, {"data.split": split}, **how) for how in ({}, {"cpu": deployment.url}))
    for name, nodes in (("sent_symbols", UES), ("soft_symbols", UES), ("received_data", APS)):
        for node in nodes:
            assert getattr(remote, name)(node) == pytest.approx(getattr(local, name)(node), rel=1e-6)


def test_what_is_not_there_is_refused():
    step, bare = last_step(CHANGED), last_step({"data": None})
    for call, index, said in (
        (step.sent_symbols, 2, "UE 2 sent no data in round 1"),
        (step.soft_symbols, 2, "UE 2 sent no data in round 1"),
        (step.soft_symbols, 7, "ue: must be an index from 0 to 6"),
        (step.received_data, 1, "AP 1 did not listen to the data of round 1"),
        (step.received_data, -1, "ap: must be an index from 0 to 5"),
        *(
            (call, 0, r"needs a \[data\] section")
            for call in (bare.sent_symbols, bare.soft_symbols, bare.received_data)
        ),
    ):
        with pytest.raises(cfemu.InputError, match=said):
            call(index)


def test_an_older_host_gives_no_samples_and_the_round_is_as_ever(monkeypatch):
    expected, carry = last_step(), ApHost.carry
    monkeypatch.setattr(ApHost, "carry", lambda host, run, m: carry(host, run, m.model_copy(update={"iq": False})))
    step = last_step()
    assert step.metrics == expected.metrics
    assert np.array_equal(step.soft_symbols(0), expected.soft_symbols(0))
    with pytest.raises(cfemu.CfemuError, match="the host of AP 3 gives no samples of the data"):
        step.received_data(3)
