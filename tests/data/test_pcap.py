"""The capture as Wireshark reads it: a receiver that is built on tshark's samples must get the run's own points."""

import json
import os
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest

import cfemu
from cfemu_shared.phy.payload import BlockFloat
from tests.data.support import SYMBOL_S, given, scenario

pytestmark = pytest.mark.slow

ORAN = {"data.split": 7.2, "data.quantiser": "bfp"}
FIELDS = {
    "time_s": "frame.time_epoch",
    "bytes": "frame.len",
    "source": "eth.src",
    "destination": "eth.dst",
    "is_down": "oran_fh_cus.data_direction",
    "antenna": "oran_fh_cus.ru_port_id",
    "sequence": "oran_fh_cus.sequence_id",
    "frame": "oran_fh_cus.frameId",
    "subframe": "oran_fh_cus.subframe_id",
    "slot": "oran_fh_cus.slotId",
    "symbol": "oran_fh_cus.startSymbolId",
    "section": "oran_fh_cus.sectionId",
    "first_block": "oran_fh_cus.startPrbu",
    "step": "oran_fh_cus.exponent",
    "i": "oran_fh_cus.iSample",
    "q": "oran_fh_cus.qSample",
    "complaint": "_ws.expert.message",
}
NUMBERS = ("frame", "subframe", "slot", "symbol")


@pytest.fixture(scope="module")
def tshark():
    if not shutil.which("tshark"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("tshark is not installed")

    def frames(path, bits):
        command = ["tshark", "-n", "-r", path, "-T", "fields"]
        command += [word for way in ("up", "down") for word in ("-o", f"oran_fh_cus.oran.iq_bitwidth_{way}:{bits}")]
        command += [word for field in FIELDS.values() for word in ("-e", field)]
        lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout.splitlines()
        return [read(dict(zip(FIELDS, line.split("\t"), strict=True)), bits) for line in lines]

    return frames


def read(fields, bits):
    """With the samples as integers of 16 bits. tshark shows mantissa·2^(e − w − 14), to six digits."""
    assert not fields.pop("complaint")
    i, q = (np.rint(np.array(fields.pop(axis).split(","), float) * 2 ** (bits + 14)) for axis in "iq")
    ends = fields.pop("source"), fields.pop("destination")
    cpu_address, ap_address = ends if int(fields["is_down"]) else ends[::-1]
    assert (cpu_address, ap_address[:11]) == ("02:00:00:00:00:00", "02:00:00:01")
    ap = int(ap_address[-5:].replace(":", ""), 16)
    step = np.repeat(2 ** np.array(fields.pop("step").split(","), int), 12)
    return {name: float(value) for name, value in fields.items()} | {"ap": ap, "samples": i + 1j * q, "step": step}


@pytest.fixture
def captured(tmp_path, undrawn):
    """Runs with a capture and a trace."""
    return lambda *changes: cfemu.run(scenario(ORAN, *changes), mode="inprocess", out=tmp_path, pcap=True, trace=True)


def in_frequency_order(values):
    """From the order of the FFT, by the frequency of each bin."""
    return values[..., np.fft.fftfreq(values.shape[-1]).argsort()]


@pytest.mark.parametrize(("bits", "subcarriers"), [(9, 64), (14, 64), (2, 25), (4, 24), (9, 3072)])
def test_tshark_decodes_the_samples_that_the_cpu_did(tshark, captured, tmp_path, monkeypatch, bits, subcarriers):
    """Exactly, if the carrier lies between two resource blocks. Otherwise to half a step of the frame's block."""
    decoded, decode = [], BlockFloat.decode
    monkeypatch.setattr(BlockFloat, "decode", lambda *arguments: decoded.append(decode(*arguments)) or decoded[-1])
    captured({"data.bits": bits, "radio.subcarriers": subcarriers, "radio.antennas": 2, "data.symbols": 3})
    frames = tshark(tmp_path / "fronthaul.pcap", bits)
    pilots, data = (in_frequency_order(each.samples) for each in decoded)
    for ap in range(6):
        own = [frame for antenna in range(2) for frame in frames if (frame["ap"], frame["antenna"]) == (ap, antenna)]
        found, step = (np.concatenate([each[name] for each in own]).reshape(2, 4, -1) for name in ("samples", "step"))
        expected = np.concatenate([pilots[ap], data[ap]]).swapaxes(0, 1)
        unit = 2 ** np.rint(np.log2(np.abs(expected).max() / np.abs(found).max()))
        error = found[..., :subcarriers] - expected / unit
        allowed = step[..., :subcarriers] / 2 if subcarriers % 24 else 0
        assert np.all(np.maximum(np.abs(error.real), np.abs(error.imag)) <= allowed)
        assert not found[..., subcarriers:].any()
        assert np.abs(found.view(float)).max() >= 2**14


@pytest.mark.parametrize("subcarriers", [64, 48, 25])
def test_the_first_resource_block_has_the_lowest_frequency(tshark, tmp_path, undrawn, subcarriers):
    """Against the received samples, each correlated with a tone at the frequency that O-RAN gives its place."""
    changes = given([[40]], 6) | {"radio.subcarriers": subcarriers, "data.bits": 14, "data.symbols": 1}
    cfemu.run(scenario(ORAN, changes), mode="inprocess", out=tmp_path, pcap=True, iq=True)
    received = np.fromfile(tmp_path / "iq.sigmf-data", "<c8")[16:]
    cycles = np.outer(np.arange(subcarriers) - subcarriers // 2, np.arange(subcarriers)) / subcarriers
    expected = np.exp(-2j * np.pi * cycles) @ received
    pilot = tshark(tmp_path / "fronthaul.pcap", 14)[0]["samples"][:subcarriers]
    assert pilot / np.linalg.norm(pilot) == pytest.approx(expected / np.linalg.norm(expected), abs=2e-4)


@pytest.mark.parametrize(("bits", "blocks"), [(9, [255, 87]), (12, [242, 100]), (16, [183, 159])])
def test_frames_hold_255_blocks_or_9000_bytes_and_the_fronthaul_counts_each(tshark, captured, tmp_path, bits, blocks):
    result = captured(given([[20]], 3), {"data.bits": bits, "radio.subcarriers": 4096, "data.symbols": 1})
    frames = [frame for frame in tshark(tmp_path / "fronthaul.pcap", bits) if frame["section"] == 0]
    sizes = [frame["bytes"] for frame in frames]
    assert [frame["first_block"] for frame in frames] == [0, blocks[0]]
    assert [len(frame["samples"]) for frame in frames] == [12 * count for count in blocks]
    assert sizes == [30 + count * (1 + 3 * bits) for count in blocks]
    assert max(sizes) <= 9000
    assert result["summary"]["data_offered_bps"] == pytest.approx(8 * sum(sizes) * 120e3 * 4096 / 4112)


@pytest.mark.parametrize(
    ("spacing_khz", "slots", "prefix"), [(15, 1, 16), (30, 2, 16), (30, 2, 4), (30, 2, 1), (100, 8, 4), (120, 8, 4)]
)
def test_symbols_have_the_numbers_of_their_numerology(tshark, captured, tmp_path, spacing_khz, slots, prefix):
    """With a prefix under N/14 more than 14 symbols fit into a slot, and no two may share a number."""
    radio = {"radio.subcarrier_spacing_hz": 1e3 * spacing_khz, "radio.cyclic_prefix": prefix}
    captured(given([[20]], 1), radio, {"data.symbols": 129, "timing.deadline_ms": 9, "rounds": 2})
    frames = tshark(tmp_path / "fronthaul.pcap", 9)
    frame, subframe, slot, symbol = np.array([[each[name] for each in frames] for name in NUMBERS])
    assert (subframe.max() < 10, slot.max(), symbol.max() < 14) == (True, slots - 1, True)
    slots_so_far = (10 * frame + subframe) * slots + slot
    assert np.all(np.diff(14 * slots_so_far + symbol) > 0)
    symbol_ms = Fraction(64 + prefix, 64 * spacing_khz)
    starts_ms = [100 * index + 9 + count * symbol_ms for index in range(2) for count in range(130)]
    if 14 * symbol_ms * slots >= 1:
        assert slots_so_far.tolist() == [int(ms * slots) for ms in starts_ms]
        assert symbol.tolist() == [ms % Fraction(1, slots) // symbol_ms for ms in starts_ms]
    else:
        assert (14 * slots_so_far + symbol).tolist() == [14 * slots * ms + n for ms in (9, 109) for n in range(130)]


def test_a_receiver_on_the_capture_alone_gets_the_runs_constellation(tshark, captured, tmp_path):
    """One UE at one antenna is divided by its estimate, whose Wiener factor is 1 at this SNR."""
    (entry,) = captured(given([[60]], 1), {"data.bits": 14, "data.modulation": "16qam"})["rounds"]
    pilot, *data = (np.roll(frame["samples"][:64], -32) for frame in tshark(tmp_path / "fronthaul.pcap", 14))
    channel = np.mean(pilot * np.exp(1j * np.pi * np.arange(64) ** 2 / 64))
    points = np.array(entry["constellation"]["i"]) + 1j * np.array(entry["constellation"]["q"])
    assert np.concatenate(data) / channel == pytest.approx(points, abs=2e-4)


def test_frames_are_the_packets_that_arrived_at_their_times(tshark, captured, tmp_path):
    transport = {"fronthaul.delay_ms": 0.3, "fronthaul.jitter_ms": 0.4, "fronthaul.loss": 0.2, "fronthaul.retries": 9}
    result = captured(transport, {"rounds": 2, "fronthaul.rate_mbps": 140, "timing.deadline_ms": 13.9})
    frames = tshark(tmp_path / "fronthaul.pcap", 9)
    trace = list(map(json.loads, (tmp_path / "trace.jsonl").read_text().splitlines()))
    arrived = sorted(
        (line for line in trace if line["kind"] == "data" and line["arrival_ms"]), key=lambda p: p["arrival_ms"]
    )
    assert {line["fate"] for line in trace if line["kind"] == "data"} == {"on_time", "late", "dropped", "lost"}
    assert result["summary"]["data_offered_bps"] == pytest.approx(6 * 8 * frames[0]["bytes"] / SYMBOL_S)
    for frame, packet in zip((frame for frame in frames if frame["section"] == 0), arrived, strict=True):
        start_ms = 100 * packet["round"] + 13.9 + (6 + packet["symbol"]) * SYMBOL_S * 1e3
        assert (f"ap{frame['ap']}", 8 * frame["bytes"]) == (packet["sender"], packet["bits"])
        assert frame["time_s"] == pytest.approx(packet["arrival_ms"] / 1e3, abs=1e-10)
        assert frame["sequence"] == 13 * packet["round"] + 1 + packet["symbol"]
        assert 10 * frame["frame"] + frame["subframe"] == int(start_ms)
        assert 12 * frame["slot"] + frame["symbol"] == int(start_ms % 1 / (SYMBOL_S * 1e3))
    reports_ms = sorted(line["arrival_ms"] for line in trace if (line["kind"], line["fate"]) == ("report", "delivered"))
    assert [1e3 * frame["time_s"] for frame in frames if frame["section"] == 1] == pytest.approx(reports_ms)


def test_frames_that_arrive_in_a_later_round_stay_in_order(tshark, captured, tmp_path):
    timing = {"rounds": 4, "timing.round_ms": 1, "timing.deadline_ms": 0.7, "mobility.speed_mps": 0}
    captured(timing, {"fronthaul.jitter_ms": 3, "data.window_ms": 3})
    times_s = [frame["time_s"] for frame in tshark(tmp_path / "fronthaul.pcap", 9)]
    assert len(times_s) > 100
    assert times_s == sorted(times_s)


@pytest.mark.parametrize("direction", ["uplink", "both"])
def test_a_round_without_packets_adds_no_frames(tshark, captured, tmp_path, direction):
    captured({"fronthaul.loss": 1, "data.direction": direction})
    assert tshark(tmp_path / "fronthaul.pcap", 9) == []


@pytest.mark.parametrize("direction", ["uplink", "downlink", "both"])
def test_the_services_write_the_same_files(run_over_http, captured, tmp_path, direction):
    changes = {"rounds": 2, "fronthaul.loss": 0.2, "scheduler.scheme": "master-ap", "data.direction": direction}
    captured(changes)
    run_over_http({"out": tmp_path / "http", "pcap": True, "trace": True}, **scenario(ORAN, changes).model_dump())
    for name in ("fronthaul.pcap", "trace.jsonl"):
        assert (tmp_path / "http" / name).read_bytes() == (tmp_path / name).read_bytes()


# Packets on the way down are early, on time, late, dropped at a switch, or lost.
ROUGH = {"fronthaul.topology": "tree", "fronthaul.jitter_ms": 0.6, "fronthaul.loss": 0.1, "fronthaul.retries": 9}
ROUGH |= {"data.early_ms": 0.25, "data.precoder_age_ms": 8.03, "timing.deadline_ms": 20, "rounds": 2}


@pytest.mark.parametrize(
    ("direction", "bits", "subcarriers", "mode"),
    [("downlink", 9, 48, "inprocess"), ("both", 14, 64, "inprocess"), ("both", 4, 24, "http")],
)
def test_tshark_decodes_the_samples_that_the_aps_transmit(
    tshark, tmp_path, undrawn, request, monkeypatch, direction, bits, subcarriers, mode
):
    """Up to a factor for each AP and round: exactly if N is a multiple of 24, and else to half a step."""
    sizes = {"data.bits": bits, "radio.subcarriers": subcarriers, "radio.antennas": 2, "data.symbols": 3}
    whole = scenario(ORAN, sizes, {"data.direction": direction, "rounds": 2})
    where = {"mode": mode}
    if mode == "http":
        deployment = request.getfixturevalue("deployment")
        monkeypatch.setenv("CFEMU_TOKEN", deployment.token)
        where = {"cpu": deployment.url}
    cfemu.run(whole, out=tmp_path, pcap=True, **where)
    frames = [frame for frame in tshark(tmp_path / "fronthaul.pcap", bits) if frame["is_down"]]
    assert len(frames) == 2 * 6 * 2 * 3
    with cfemu.Emulator(whole, **where) as network:
        steps = [network.step() for _ in range(2)]
        transmitted = [[step.transmitted_data(ap) for ap in range(6)] for step in steps]
    for index, ap in np.ndindex(2, 6):
        own = [frame for frame in frames if (frame["time_s"] // 0.1, frame["ap"]) == (index, ap)]
        own.sort(key=lambda frame: (frame["antenna"], frame["sequence"]))
        found, step = (
            np.reshape([frame[name][:subcarriers] for frame in own], (2, 3, -1)) for name in ("samples", "step")
        )
        expected = in_frequency_order(np.fft.fft(transmitted[index][ap].reshape(2, 3, -1)[..., 16:]))
        error = found - expected * np.linalg.norm(found) / np.linalg.norm(expected)
        # The APs' samples are floats of 32 bits. Rounding also moves the norm, and with it the factor.
        allowed = step / 2 + step.max() / 10 if subcarriers % 24 else 0.02
        assert np.all(np.maximum(np.abs(error.real), np.abs(error.imag)) <= allowed)
        assert np.abs(found.view(float)).max() >= 2**13


@pytest.mark.parametrize("direction", ["downlink", "both"])
def test_frames_on_the_way_down_have_their_arrival_and_their_time_on_air(tshark, captured, tmp_path, direction):
    captured(ROUGH, {"data.direction": direction})
    frames = tshark(tmp_path / "fronthaul.pcap", 9)
    trace = map(json.loads, (tmp_path / "trace.jsonl").read_text().splitlines())
    packets = [line for line in trace if line.get("direction") == "down" and line["fate"] != "forwarded"]
    assert {line["fate"] for line in packets} == {"early", "on_time", "late", "dropped", "lost"}
    arrived = sorted((line for line in packets if line["arrival_ms"]), key=lambda line: line["arrival_ms"])
    for frame, packet in zip((frame for frame in frames if frame["is_down"]), arrived, strict=True):
        on_air_ms = 100 * packet["round"] + 20 + 8.03 + (6 + packet["symbol"]) * SYMBOL_S * 1e3
        assert (f"ap{frame['ap']}", 8 * frame["bytes"], frame["section"]) == (packet["receiver"], packet["bits"], 0)
        assert frame["time_s"] == pytest.approx(packet["arrival_ms"] / 1e3, abs=1e-10)
        assert frame["sequence"] == 12 * packet["round"] + packet["symbol"]
        assert 10 * frame["frame"] + frame["subframe"] == int(on_air_ms)
        assert 12 * frame["slot"] + frame["symbol"] == int(on_air_ms % 1 / (SYMBOL_S * 1e3))
        ahead_ms = on_air_ms - packet["arrival_ms"]
        assert packet["fate"] == ("late" if ahead_ms < 0 else "early" if ahead_ms > 0.25 else "on_time")
    up = [frame for frame in frames if not frame["is_down"]]
    assert {frame["section"] for frame in up} == ({1} if direction == "downlink" else {0, 1})
    assert sum(frame["section"] == 1 for frame in up) == 2 * 6


def test_the_two_directions_are_merged_by_time_and_the_uplinks_frames_stay(tshark, captured, tmp_path):
    """The downlink of a round goes on air among the uplink's data of the round after the next."""
    changes = {"rounds": 4, "timing.round_ms": 1, "timing.deadline_ms": 0.5, "fronthaul.delay_ms": 0.01}
    found = {}
    for direction, keys in (("uplink", {}), ("both", {"data.precoder_age_ms": 2.5})):
        captured(changes, keys, {"data.direction": direction})
        found[direction] = tshark(tmp_path / "fronthaul.pcap", 9)
    times_s, is_down = ([frame[name] for frame in found["both"]] for name in ("time_s", "is_down"))
    assert times_s == sorted(times_s)
    assert np.count_nonzero(np.diff(is_down)) > 20
    np.testing.assert_equal([frame for frame in found["both"] if not frame["is_down"]], found["uplink"])


def test_symbols_keep_their_time_on_air_when_the_age_is_cut_by_more_than_a_round(tshark, captured, tmp_path):
    events = [{"round": 1, "set": {"data.precoder_age_ms": 1}}]
    down = {"data.direction": "downlink", "data.precoder_age_ms": 250, "data.symbols": 1}
    captured(given([[20]], 1), down, {"rounds": 2, "events": events})
    frames = [frame for frame in tshark(tmp_path / "fronthaul.pcap", 9) if frame["is_down"]]
    assert [[frame[name] for name in NUMBERS] for frame in frames] == [[10, 6, 0, 1], [25, 5, 0, 1]]


def test_a_capture_is_refused_where_there_are_no_o_ran_frames(tmp_path, deployment):
    with pytest.raises(cfemu.InputError, match=r'needs data.split = "7.2" and data.quantiser = "bfp"'):
        cfemu.run(scenario({"data.split": 7.2}), pcap=True, out=tmp_path)
    with pytest.raises(cfemu.InputError, match="need --out"):
        cfemu.run(scenario(ORAN), pcap=True)
    with deployment.client() as cpu, pytest.raises(cfemu.InputError, match="O-RAN frames"):
        cpu.start(cfemu.Scenario(), pcap=True)
