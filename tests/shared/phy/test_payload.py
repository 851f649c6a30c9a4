"""The quantisers as they fill packets: against their tables, and against plain bit strings."""

import numpy as np
import pytest

from cfemu_shared.phy import block_float, qam
from cfemu_shared.phy.packing import pack, unpack
from cfemu_shared.phy.payload import BlockFloat, UniformQuantised, Unquantised, peaks
from tests.shared.phy.test_quantiser import SIGNAL_TO_NOISE_DB


def normal(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]


def through(payload, samples):
    sent = payload.encode(samples, peaks(samples))
    assert sent.shape == (*samples.shape[:2], payload.row_bytes)
    return payload.decode(payload.in_rows(sent.tobytes(), samples.shape[1]))


def snr_db(samples, decoded):
    return 10 * np.log10(np.sum(np.abs(samples) ** 2) / np.sum(np.abs(decoded - samples) ** 2))


def bit_string(values, width):
    return "".join(format(int(value) % 2**width, f"0{width}b") for value in values)


@pytest.mark.parametrize("width", [1, 2, 7, 9, 16, 24])
def test_integers_are_packed_high_bit_first(width):
    values = np.random.default_rng(width).integers(-(2 ** (width - 1)), 2 ** (width - 1), (3, 13))
    packed = pack(values, width)
    for row, data in zip(values, packed, strict=True):
        assert bit_string(data, 8) == bit_string(row, width).ljust(-(-13 * width // 8) * 8, "0")
    assert np.array_equal(unpack(packed, width, 13), values)


@pytest.mark.parametrize("bits", range(1, 11))
def test_the_uniform_quantiser_meets_its_table_at_any_power(bits):
    """From 8 bits on, the few samples that clip decide a tenth of a decibel."""
    samples = normal(2, 20, 4, 16384) * np.array([1e-3, 1e5])[:, None, None, None]
    decoded = through(UniformQuantised(4, 16384, bits), samples)
    for row in range(2):
        error = decoded.samples[row] - samples[row]
        assert snr_db(samples[row], decoded.samples[row]) == pytest.approx(SIGNAL_TO_NOISE_DB[bits - 1], abs=0.15)
        assert decoded.noise[row].mean() == pytest.approx(np.mean(np.abs(error) ** 2), rel=0.035)
        assert abs(np.vdot(samples[row], error)) < 3e-3 * np.vdot(samples[row], samples[row]).real


@pytest.mark.parametrize(("rounding", "table_db"), [("nearest", 48.4), ("down", 42.5)])
def test_block_floating_point_meets_its_table(rounding, table_db):
    """The figure moves by half a decibel with where the RMS lies between two powers of two."""
    samples = normal(32, 10, 1, 1200) * 2 ** (np.arange(32) / 32)[:, None, None, None]
    decoded = through(BlockFloat(1, 1200, 9, rounding), samples)
    assert np.mean(list(map(snr_db, samples, decoded.samples))) == pytest.approx(table_db, abs=0.15)
    assert decoded.noise.mean() == pytest.approx(np.mean(np.abs(decoded.samples - samples) ** 2), rel=0.05)


@pytest.mark.parametrize("rounding", ["nearest", "down"])
@pytest.mark.parametrize("width", [1, 2, 8, 9, 14, 16])
def test_a_block_is_as_the_standard_writes_it(width, rounding):
    generator = np.random.default_rng(width)
    blocks = generator.integers(-(2**15), 2**15, (200, 24)) >> generator.integers(0, 16, (200, 1))
    blocks[:4] = [[0], [-1], [-(2**15)], [2**15 - 1]]
    for integers, block in zip(blocks.tolist(), block_float.compress(blocks, width, rounding), strict=True):
        exponent = max(0, max(max(integers), -min(integers) - 1).bit_length() - width + 1)
        scaled = [value / 2**exponent + (0.5 if rounding == "nearest" else 0) for value in integers]
        mantissas = [min(int(np.floor(value)), 2 ** (width - 1) - 1) for value in scaled]
        assert bit_string(block, 8) == bit_string([exponent], 8) + bit_string(mantissas, width)
        assert block_float.decompress(block, width)[0].tolist() == [value << exponent for value in mantissas]


def test_rounding_saturates():
    integers, _ = block_float.decompress(block_float.compress(np.full(24, 8180), 9, "nearest"), 9)
    assert set(integers) == {255 * 32}


@pytest.mark.parametrize("payload", [Unquantised(3, 10), UniformQuantised(3, 10, 24), BlockFloat(3, 10, 16, "nearest")])
def test_each_sample_keeps_its_place_and_silence_stays_silent(payload):
    samples = normal(2, 5, 3, 10) * np.array([1, 0])[:, None, None, None]
    assert through(payload, samples).samples == pytest.approx(samples, abs=2e-4)


@pytest.mark.parametrize("modulation", qam.BITS_PER_SYMBOL)
def test_qam_has_unit_power_and_neighbours_differ_in_one_bit(modulation):
    points = qam.constellation(modulation)
    distance = np.abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distance, distance[distance > 0].min()))
    assert len(set(points)) == 2 ** qam.BITS_PER_SYMBOL[modulation]
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert set(np.bitwise_count(first ^ second)) == {1}
    received = normal(5000)
    assert np.array_equal(qam.nearest_labels(received, modulation), np.abs(received[:, None] - points).argmin(axis=1))
