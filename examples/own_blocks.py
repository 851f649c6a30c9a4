"""Two blocks of your own in the signal chain, each swept against ours. docs/blocks.md explains them."""

import numpy as np

import cfemu

SMALL = cfemu.Scenario.load("book", {"network": {"aps": 16, "ues": 8, "area_m": 400}, "scheduler.pilots": 4})


def regularised(estimates, covariance, wanted, *, alpha):
    """v = (α·I + Σ ĥ·ĥᴴ)⁻¹·ĥ, which needs no statistics of the estimation errors."""
    gram = estimates.mT @ estimates.conj()
    identity = np.eye(gram.shape[-1])
    return np.linalg.solve(alpha * identity + gram, estimates[..., wanted, :].mT).mT


rates = SMALL.replace({"spectral_efficiency.draws": 128})
grid = {"spectral_efficiency.processing": ["p-mmse", regularised], "options.alpha": [0.1, 3, 100]}
print(cfemu.sweep(rates, grid, drops=10)[[*grid, "se_uplink_avg"]].round(2).to_string(index=False))

# The best step of a uniform quantiser for a unit Gaussian, with 1 to 8 bits.
STEPS = np.array([1.596, 0.9957, 0.586, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308])


def by_strength(samples, bits):
    """Each further bit goes to the antenna with the most distortion. An antenna's level travels in 8 bits."""
    packets, antennas, values = samples.shape
    level_db = np.round(10 * np.log10(np.mean(np.abs(samples) ** 2, axis=2, keepdims=True)))
    width = np.ones(level_db.shape, int)
    for _ in range((bits - 1) * antennas):
        distortion_db = np.where(width < len(STEPS), level_db - 6 * width, -np.inf)
        width[np.arange(packets), distortion_db.argmax(axis=1).ravel()] += 1
    step, half = STEPS[width - 1] * np.sqrt(10 ** (level_db / 10) / 2), 2 ** (width - 1)
    i, q = (step * (np.clip(np.floor(x / step), -half, half - 1) + 0.5) for x in (samples.real, samples.imag))
    return i + 1j * q, np.sum(2 * values * width + 8, axis=(1, 2))


data = SMALL.replace({"spectral_efficiency": None, "radio.subcarriers": 60, "data.modulation": "256qam"})
grid = {"data.bits": [2, 4], "data.quantiser": [cfemu.blocks.uniform_quantiser, by_strength]}
print(cfemu.sweep(data, grid, drops=10)[[*grid, "data_offered_bps", "throughput_mbps"]].round().to_string(index=False))
