"""A user's quantiser: what the CPU makes of its samples, and the fronthaul of its bits."""

import json

import numpy as np
import pytest

import cfemu
from cfemu.inprocess import records
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.trace import trace_text
from cfemu_shared.chain.quantisers import bfp_quantiser, uniform_quantiser
from cfemu_shared.phy.payload import BlockFloat, UniformQuantised, peaks
from cfemu_shared.phy.pilots import base_pilot
from tests.blocks.quantisers import by_strength, huge
from tests.data.support import SYMBOL_S, figures, first_round, given, scenario

SPLITS = ["8", "7.2", "taps", "local"]
TWO_ANTENNAS = {"radio.antennas": 2, "data.modulation": "16qam"}
HEADER_BITS = 240


def normal(*shape):
    """Complex, of power 1."""
    return np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def stepped(*changes):
    with cfemu.Emulator(scenario(*changes), mode="inprocess") as network:
        return network.step()


@pytest.mark.parametrize("split", SPLITS)
def test_scaling_and_turning_each_stream_changes_nothing(split):
    def turned(samples, bits):
        stream = np.arange(samples.shape[1])[:, None]
        return samples * 30.0 ** (stream % 3 - 2) * len(samples) * np.exp(1j * (stream + 1)), 0

    changes = TWO_ANTENNAS | {"data.split": split}
    assert figures(first_round(changes, {"data.quantiser": turned})) == pytest.approx(
        figures(first_round(changes)), rel=1e-5, nan_ok=True
    )


@pytest.mark.parametrize("split", SPLITS)
def test_the_function_gets_the_packets_of_one_ap_and_its_width(split):
    calls = []

    def spy(samples, bits):
        calls.append((bits, samples))
        return samples, 0

    step = stepped(TWO_ANTENNAS, {"data.split": split, "data.quantiser": spy, "data.bits": [1, 2, 3, 4, 5, 6]})
    for ap in range(6):
        *pilots, data = (samples for bits, samples in calls if bits == ap + 1)
        assert len(pilots) == (split in ("8", "7.2"))
        if split == "local":
            assert data.shape == (12, np.sum(step.links["ap"] == ap), 64)
            continue
        for found, heard in zip([data, *pilots], [step.received_data(ap), step.received(ap)], strict=False):
            symbols = heard.reshape(2, -1, 80).swapaxes(0, 1)
            expected = symbols if split == "8" else np.fft.fft(symbols[..., 16:]) / 8
            assert found == pytest.approx(expected, abs=1e-5 * float(np.abs(expected).max()))


@pytest.mark.parametrize("added", [(0, 300), (300, 0), (20, 5), (0, None), (None, 10)])
def test_each_antenna_counts_by_its_own_distortion(added):
    """One UE on a flat channel has the SINR Σ |h|²/(1 + distortion). None is an antenna that is left out."""

    def noisy(samples, bits):
        noise = np.sqrt([[each or 0] for each in added]) * normal(*samples.shape)
        return (samples + noise) * [[0 if each is None else 0.3j] for each in added], 0

    step = stepped(given([[30]], 1), TWO_ANTENNAS, {"data.quantiser": noisy, "data.symbols": 200})
    powers = np.abs(step.true_cir(0, 0)[:, 0]) ** 2
    sinr = sum(power / (1 + each) for power, each in zip(powers, added, strict=True) if each is not None)
    assert step.metrics["sinr_db"] == pytest.approx(10 * np.log10(sinr), abs=0.15)
    sent = step.sent_symbols(0)
    assert np.vdot(sent, step.soft_symbols(0, equalised=True)) / np.vdot(sent, sent) == pytest.approx(1, abs=0.02)


def test_the_estimator_counts_the_distortion_of_the_pilots_and_not_that_of_the_data():
    seen = []

    def noisy_pilots(samples, bits):
        return samples + (len(samples) == 1) * np.array([[0], [5]]) * normal(*samples.shape), 0

    def spy(taps, channel, disturbance):
        seen.append(disturbance[0].diagonal().real)
        return taps

    radio = {"radio.subcarriers": 2048, "data.symbols": 2, "data.split": 7.2}
    first_round(given([[30]], 1), TWO_ANTENNAS, radio, {"data.quantiser": noisy_pilots, "data.estimator": spy})
    assert seen[-1] * 2048 == pytest.approx([1, 26], rel=0.07)


@pytest.mark.parametrize(
    "changes",
    [
        {"data.split": 7.2, "data.processing": "mmse"},
        {"data.split": 8, "data.processing": "mmse", "data.estimator": "ls"},
        {"data.split": "local", "data.lsfd": "opt"},
        {"data.split": "local", "data.lsfd": "none"},
    ],
)
def test_an_ap_that_sends_zeros_is_as_one_whose_packets_are_late(changes):
    def silent_at_1_bit(samples, bits):
        return samples * (bits > 1), 0

    network = given([[20, 15, 12], [14, 22, 18]], 2) | TWO_ANTENNAS | changes
    silent = first_round(network, {"data.quantiser": silent_at_1_bit, "data.bits": [9, 1, 9]})
    late = first_round(network, {"fronthaul.per_ap": [{"ap": 1, "delay_ms": 0.6}]})
    assert (late.metrics["packets_late"], late.metrics["working_links"]) == (12, 6)
    assert figures(silent) == pytest.approx(figures(late), rel=2e-3)


@pytest.mark.parametrize("split", SPLITS)
def test_a_quantiser_that_sends_nothing_carries_nothing(split):
    metrics = first_round({"data.split": split, "data.quantiser": lambda samples, _: (0 * samples, 0)}).metrics
    assert metrics["throughput_mbps"] == 0
    assert metrics["data_offered_bps"] == pytest.approx(6 * HEADER_BITS / SYMBOL_S)


def growing(samples, bits):
    return samples, bits * 100 * np.arange(1, len(samples) + 1)


@pytest.mark.parametrize("split", SPLITS)
def test_the_bits_are_those_of_the_trace_the_rate_and_the_reports(split):
    widths = np.array([1, 2, 3, 4, 5, 6])
    common = {"data.split": split, "radio.symbols": 3, "data.symbols": 4}
    own = scenario(common, {"data.quantiser": growing, "data.bits": widths})
    (record,) = records(own, Capture(trace=True))
    lines = [json.loads(line) for line in "".join(trace_text([record], own)).splitlines()]
    found = {(line["sender"], line["symbol"]): line["bits"] for line in lines if line["kind"] == "data"}
    assert found == {(f"ap{ap}", i): HEADER_BITS + 100 * (ap + 1) * (i + 1) for ap in range(6) for i in range(4)}
    assert record.metrics["data_offered_bps"] == pytest.approx(sum(found.values()) / (4 * SYMBOL_S))

    plain_bits = first_round(common if split == "taps" else {"radio.symbols": 3, "data": None}).metrics["report_bits"]
    pilot_bits = (split in ("8", "7.2")) * np.sum(3 * HEADER_BITS + 600 * widths)
    assert record.metrics["report_bits"] == plain_bits + pilot_bits


def test_only_the_large_packets_are_late():
    """At 1,000 Mbit/s a bit takes 1 ns, so 940 bits fit into the window of 1 µs, and 1,040 do not."""
    link = {"fronthaul.rate_mbps": 1000, "data.window_ms": 0.001, "data.bits": 1, "data.split": "local"}
    step = stepped(given([[20]], 1), link, {"data.quantiser": growing})
    assert step.soft_symbols(0).any(axis=1).tolist() == [True] * 7 + [False] * 5


def test_a_sweep_without_the_radio_counts_the_bits_of_the_pilots():
    own = scenario(TWO_ANTENNAS, {"data.split": 7.2, "data.quantiser": by_strength})
    with_radio, without = (
        cfemu.sweep(own, {"data.bits": [2, 5]}, drops=2, radio=radio, metrics=["report_bits"], workers=1)
        for radio in (True, False)
    )
    assert without["report_bits"].tolist() == with_radio["report_bits"].tolist()


def test_a_live_change_is_tried_without_the_function():
    with cfemu.Emulator(scenario({"data.split": 8, "data.quantiser": growing}), mode="inprocess") as network:
        network.change({"set": {"data.symbols": 1, "data.bits": 2}})
        assert network.step().metrics["data_offered_bps"] == pytest.approx(6 * (HEADER_BITS + 200) / SYMBOL_S)


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (lambda x: x, "must return a pair, the restored samples and each packet's bits, not ndarray"),
        (lambda x: (x, 1, 1), "not 3 values"),
        (lambda x: (x[0], 1), r"the shape \(packets, streams, values\), here \(12, 1, 64\), not \(1, 64\)"),
        (lambda x: (x * np.nan, 1), "returned NaN"),
        (lambda x: (x, [1, 2]), r"the shape \(packets,\), here \(12,\), not \(2,\), as its bits"),
        (lambda x: (x, None), "not NoneType, as its bits"),
        (lambda x: (x, "9"), "not str, as its bits"),
        (lambda x: (x, np.nan), "returned NaN, as its bits"),
        (lambda x: (x, -1), "a whole number of bits from 0 to 65,536 for each packet, not -1"),
        (lambda x: (x, np.arange(12) / 2), "not 0.5"),
        (lambda x: (x, 65537), "not 65537"),
        (lambda x: (x, 1j), r"not 0\+1j"),
    ],
)
def test_a_wrong_answer_is_refused_by_name(answer, said):
    def wrong(samples, bits):
        return answer(samples)

    with pytest.raises(cfemu.InputError, match=f"^data.quantiser: '.*wrong' .*{said}"):
        first_round({"data.quantiser": wrong})


def test_a_stream_that_no_packet_holds_is_blamed_on_its_combiner():
    with pytest.raises(cfemu.InputError, match=r"^data.processing: '.*huge' gives a stream of"):
        first_round({"data.split": "local", "data.processing": cfemu.Combiner(huge, at="ap")})


@pytest.mark.parametrize("split", SPLITS[:3])
@pytest.mark.parametrize(("name", "function"), [("uniform", uniform_quantiser), ("bfp", bfp_quantiser)])
def test_the_built_in_functions_give_the_bits_and_nearly_the_numbers_of_their_names(split, name, function):
    changes = TWO_ANTENNAS | {"data.split": split, "data.bits": 4}
    named, own = (first_round(changes, {"data.quantiser": each}).metrics for each in (name, function))
    assert [own[key] for key in ("data_offered_bps", "report_bits")] == [
        named["data_offered_bps"],
        named["report_bits"],
    ]
    assert own["shannon_mbps"] == pytest.approx(named["shannon_mbps"], rel=0.02)


@pytest.mark.parametrize(("bits", "table_db"), [(1, 4.40), (2, 9.25), (4, 19.38)])
def test_the_uniform_function_meets_the_table_of_max(bits, table_db):
    """Max, "Quantizing for minimum distortion": mean square errors of 0.3634, 0.1188 and 0.01154."""
    samples = 7 * normal(20, 3, 4000)
    restored, sizes = uniform_quantiser(samples, float(bits))
    assert -10 * np.log10(np.mean(np.abs(restored - samples) ** 2) / 49) == pytest.approx(table_db, abs=0.05)
    assert sizes.tolist() == [32 + 24000 * bits] * 20


def test_the_functions_restore_what_the_packets_hold():
    samples = normal(1, 5, 3, 3070)
    for rounding in ("nearest", "down"):
        payload = BlockFloat(3, 3070, 5, rounding)
        restored, sizes = bfp_quantiser(samples[0], 5, bfp_rounding=rounding)
        assert np.array_equal(restored, payload.decode(payload.encode(samples, peaks(samples))).samples[0])
        # 256 blocks take two frames for each stream.
        assert set(sizes + HEADER_BITS) == {3 * 8 * (2 * 30 + 256 * 16)}
    payload = UniformQuantised(3, 3070, 1)
    unbiased = payload.decode(payload.encode(samples, peaks(samples))).samples[0]
    assert uniform_quantiser(samples[0], 1)[0] == pytest.approx(unbiased * 2 / np.pi)


@pytest.mark.parametrize("function", [uniform_quantiser, bfp_quantiser])
def test_the_functions_take_a_whole_number_of_bits_from_0(function):
    restored, sizes = function(normal(2, 1, 5), 0)
    assert (restored.tolist(), sizes.tolist()) == ([[[0] * 5]] * 2, [0, 0])
    for bits in (-1, 2.5, 25, np.array([2, 3])):
        with pytest.raises(cfemu.InputError, match="bits: must be one whole number from 0 to"):
            function(normal(2, 1, 5), bits)


@pytest.mark.parametrize("split", SPLITS)
def test_several_slots_of_pilots_and_a_round_without_links(split):
    pool = {"scheduler.scheme": "master-ap", "scheduler.pilots": 7, "radio.symbols": 2, "data.split": split}
    plain, own = (
        first_round(pool, {"data.quantiser": each}) for each in ("none", lambda x, _: (2j * x, 64 * x[0].size))
    )
    for name in ("shannon_mbps", "report_bits", "data_offered_bps"):
        assert own.metrics[name] == pytest.approx(plain.metrics[name], rel=1e-6)
    nobody = first_round({"scheduler.threshold_dbm": 0, "data.split": split, "data.quantiser": growing}).metrics
    assert (nobody["links"], nobody["data_offered_bps"]) == (0, 0)


def test_the_gain_of_the_pilots_does_not_bring_the_cpu_the_phase_of_a_flat_channel():
    """The one pilot arrives as h·X. A gain that is fitted to it would turn X, sent for no bits, back into that."""

    def no_pilots(samples, bits):
        return (np.broadcast_to(base_pilot(64), samples.shape), 0) if len(samples) == 1 else (samples, 0)

    changes = given([[30]], 1) | {"data.split": "7.2", "rounds": 40}
    exact, guessed = (
        cfemu.run(scenario(changes, {"data.quantiser": each}), mode="inprocess")["summary"]
        for each in ("none", no_pilots)
    )
    # A phase that is off by a uniform angle turns half of all bits.
    assert (exact["ber"], guessed["ber"]) == (pytest.approx(0, abs=0.01), pytest.approx(0.5, abs=0.15))
