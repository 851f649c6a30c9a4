"""Packets for an AP, and the samples that it must make of them."""

from typing import NamedTuple

import numpy as np

from cfemu.deployment.client import Json
from cfemu.testing.check.data.hearing import Hearing
from cfemu.testing.check.data.rows import BLOCK_REALS, DISTORTIONS, STEPS
from cfemu.testing.check.data.symbols import BITS_PER_AXIS, qam_points
from cfemu_shared.arrays import Complexes, Floats, Ints

# The weight of the round's own band in a precoder's mean power, and how far the draws' norm is from that band's.
_OWN_WEIGHT, _NORM_OVER_OWN = 0.3, 1.5
# This many combs have different sizes in the scene's band.
COMBS = 7


class ApPackets(NamedTuple):
    """One AP's packet for each symbol, and its `values` (symbols, antennas, N or N + N_cp) before the gain.

    `receivers` and `scales` are its rows of those tables.
    """

    payloads: list[bytes]
    values: Complexes
    receivers: tuple[tuple[int, int], ...] = ()
    scales: tuple[tuple[int, int, float, float, float], ...] = ()


def sample_packets(ap: int, form: Json, antennas: int, values: int) -> ApPackets:
    """Rows of random numbers in the format's quantiser. Each row has a scale of its own, and a power near 1."""
    random, bits, symbols = np.random.default_rng(ap), form["bits"], form["symbols"]
    if form["quantiser"] == "none":
        reals = random.normal(size=(symbols, antennas, 2 * values)).astype("<f4")
        return ApPackets([row.tobytes() for row in reals], reals.astype(float).view(complex))

    if form["quantiser"] == "uniform":
        scale = random.uniform(0.5, 1, (symbols,)).astype("<f4")
        cells = random.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (symbols, antennas * 2 * values))
        body, levels = _packed(cells, bits), (cells + 0.5) * STEPS[bits] / (1 - DISTORTIONS[bits])
    else:
        scale = np.full(symbols, 2.0 ** -(bits + 2), "<f4")
        blocks = (symbols, antennas, -(-2 * values // BLOCK_REALS))
        exponents = random.integers(0, 4, (*blocks, 1))
        mantissas = random.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (*blocks, BLOCK_REALS))
        mantissas.reshape(symbols, antennas, -1)[..., 2 * values :] = 0
        body, levels = np.concatenate([exponents, _packed(mantissas, bits)], axis=-1), mantissas * 2.0**exponents
    restored = levels.reshape(symbols, antennas, -1)[..., : 2 * values] * scale[:, None, None].astype(float)
    payloads = [own.tobytes() + row.astype(np.uint8).tobytes() for own, row in zip(scale, body, strict=True)]
    return ApPackets(payloads, restored.view(complex))


def bit_packets(ap: int, form: Json, hearing: Hearing, receivers: list[int]) -> ApPackets:
    """Random bits for the `receivers`, and X = Σ_k √(ρ_k/E‖v_k‖²)·conj(v_k)·s_k over those that the AP serves."""
    scene, served = hearing.scene, hearing.scene.served[ap]
    shape = form["symbols"], len(receivers), scene.shape["subcarriers"]
    labels = np.random.default_rng(ap).integers(0, 4 ** BITS_PER_AXIS[form["modulation"]], shape)
    symbols = qam_points(labels, form["modulation"])
    # They differ, and leave some of the AP's power unused.
    own_rule = np.arange(1, len(served) + 1) / 8
    spent = _spent(np.array([scene.downlink.get((ap, ue), own) for ue, own in zip(served, own_rule, strict=True)]))

    values, scales = np.zeros((shape[0], scene.antennas, shape[2]), complex), []
    for ue, told, share in zip(served, own_rule, spent, strict=True):
        # Precoders are those for UEs at full power, whatever the UEs are told.
        combiner = hearing.combiner(ue, dict.fromkeys(scene.suppressed(ap, form["processing"]), 1))
        powers = np.sum(np.abs(combiner) ** 2, axis=1)
        of_its_comb = np.array([powers[subcarrier % COMBS :: COMBS].mean() for subcarrier in range(len(powers))])
        norm = _NORM_OVER_OWN * float(powers.mean()) ** 0.5
        scales.append((ap, ue, norm, _OWN_WEIGHT, float(told)))
        if ue in receivers:
            with_own = (1 - _OWN_WEIGHT) * norm**2 + _OWN_WEIGHT * of_its_comb
            mean_power = of_its_comb.sum() / np.sum(of_its_comb / with_own)
            values += np.sqrt(share / mean_power) * combiner.conj().T * symbols[:, receivers.index(ue), None]
    payloads = [packet.astype(np.uint8).tobytes() for packet in labels]
    return ApPackets(payloads, values, tuple((ap, ue) for ue in receivers), tuple(scales))


def _spent(shares: Floats) -> Floats:
    return np.asarray(shares / max(shares.sum(), 1))


def _packed(integers: Ints, bits: int) -> Ints:
    """Two's complement, high bit first. From shape (..., count) to (..., bytes)."""
    digits = integers[..., None] >> np.arange(bits)[::-1] & 1
    return np.packbits(digits.reshape(*integers.shape[:-1], -1), axis=-1).astype(np.int64)
