"""Networks of paths for the tests, and their taps by the formula of docs/paths.md."""

import numpy as np

SAMPLE_S = 1 / (64 * 120e3)
# With 20 dBm and this noise, a gain of 1e-5 in amplitude is 0 dB over the noise.
ABSOLUTE = {"powers": "absolute", "noise_dbm": -80}
UNIT_SNR = 1e-5
EVERY_LINK = {"threshold_dbm": -200}


def link(gains, delays_samples, first_s=1e-7):
    """The rows of one link, from its gains (paths, antennas) and the delays after `first_s`."""
    gains = np.asarray(gains, dtype=complex).reshape(len(delays_samples), -1)
    parts = np.ascontiguousarray(gains).view(float)
    return np.column_stack([first_s + np.multiply(delays_samples, SAMPLE_S), parts]).tolist()


def gains_and_delays(rows):
    """The inverse of `link`, with the delays in samples after the first path."""
    numbers = np.array(rows)
    return numbers[:, 1::2] + 1j * numbers[:, 2::2], (numbers[:, 0] - numbers[:, 0].min()) / SAMPLE_S


def random_paths(ues, aps, antennas, snr_db=(5, 25), seed=0):
    """One to four plane waves a link, within three samples. UE 0 has no path to the last AP."""
    generator, rows = np.random.default_rng(seed), []
    for _ in range(ues * aps):
        count = generator.integers(1, 5)
        waves = np.exp(1j * np.pi * np.outer(generator.uniform(-1, 1, count), np.arange(antennas)))
        amplitude = UNIT_SNR * 10 ** ((generator.uniform(*snr_db) - generator.uniform(0, 15, count)) / 20)
        rows.append(link(amplitude[:, None] * waves, generator.uniform(0, 3, count)))
    rows[aps - 1] = []
    return [rows[ue * aps : (ue + 1) * aps] for ue in range(ues)]


def pulses(gains, delays_samples, taps):
    """Shape (paths, taps). The taps before tap 0 held no more than 0.01 % of the link's power."""
    t = np.arange(-3, taps) - delays_samples[:, None]
    shapes = np.where(np.abs(t) < 3, np.sinc(t) * np.sinc(t / 3), 0).round(12)
    powers = np.sum(np.abs(gains) ** 2, axis=1) @ (shapes / np.linalg.norm(shapes, axis=1, keepdims=True)) ** 2
    start = min(np.argmax(powers.cumsum() > 1e-4 * powers.sum()), 3)
    kept = shapes[:, start : start + taps]
    return kept / np.linalg.norm(kept, axis=1, keepdims=True)
