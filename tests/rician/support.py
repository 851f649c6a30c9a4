"""Small Rician networks, and a plain simulation of their training that shares no code with cfemu's."""

import numpy as np

import cfemu

NOISE_DBM, PILOTS, BLOCK = -90, 2, 10
PILOT = np.array([0, 1, 0, 1])
AP_M, UE_M = np.array([[0.0, 0, 8], [60, 10, 8], [20, 70, 8]]), np.array([[9.0, 12], [50, 30], [35, 55], [4, 48]])
GAIN_DB = np.array([[14.0, 1, -2], [0, 12, 4], [2, 5, 10], [6, -3, 9]])
K_DB = np.array([[12.0, 3, -np.inf], [0, 9, 6], [-4, 7, 15], [10, -np.inf, 5]])


def scenario(changes=(), antennas=3, taps=1):
    """Three APs serve four UEs on two pilots. Every channel has so many `taps` of equal scattered power."""
    ue, ap = np.nonzero(np.ones(GAIN_DB.shape))
    network = {"rx_power_dbm": GAIN_DB + NOISE_DBM, "ap_positions": AP_M, "ue_positions": UE_M}
    sections = {
        "network": network | {"rician_k_db": K_DB.tolist(), "taps": np.full(GAIN_DB.shape, taps)},
        "radio": {"powers": "absolute", "noise_dbm": NOISE_DBM, "antennas": antennas},
        "scheduler": {"scheme": cfemu.Scheme(lambda _: cfemu.Schedule(ap, ue, PILOT[ue]), "pool"), "pilots": PILOTS},
        "spectral_efficiency": {"coherence_symbols": BLOCK},
    }
    sections["radio"] |= {"subcarriers": PILOTS * taps, "cyclic_prefix": taps}
    return cfemu.Scenario.load(sections, dict(changes))


def rates(played, name="se_uplink"):
    (entry,) = cfemu.run(played, mode="inprocess", links=True)["rounds"]
    return np.array([ue[name] for ue in entry["ues"]])


def array_responses(antennas):
    """From the lengths of the paths to antennas that stand λ/2 apart along y, with each phase ahead as cfemu has it."""
    towards_ue = np.pad(UE_M, ((0, 0), (0, 1)))[:, None] - AP_M
    along_y = towards_ue[..., 1] / np.linalg.norm(towards_ue, axis=2)
    return np.exp(-1j * np.pi * along_y[..., None] * np.arange(antennas))


def plain_training(draws, antennas=3, taps=1):
    """The channels H and their linear MMSE estimates on subcarrier 1, (draws, K, L, M), and the errors (K, L, M, M)."""
    generator, gain, kappa = np.random.default_rng(5), 10 ** (GAIN_DB / 10), 10 ** (K_DB / 10)

    def gaussian(*shape):
        return generator.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    direct = np.sqrt(gain * kappa / (1 + kappa))[..., None] * array_responses(antennas)
    scattered, size = gain / (1 + kappa) / taps, PILOTS * taps
    channels = estimates = errors = 0
    for tap in range(taps):
        h = np.sqrt(scattered)[..., None] * gaussian(draws, *gain.shape, antennas)
        covariance = scattered[..., None, None] * np.eye(antennas, dtype=complex)
        if tap == 0:
            h += direct * np.exp(2j * np.pi * generator.random((draws, *gain.shape, 1)))
            covariance += direct[..., :, None] * direct[..., None, :].conj()
        shares = (PILOT[:, None] == PILOT) * 1.0
        noise = gaussian(draws, PILOTS, gain.shape[1], antennas)[:, PILOT] / np.sqrt(size)
        received = np.einsum("ki,dilm->dklm", shares, h) + noise
        filters = covariance @ np.linalg.inv(np.einsum("ki,ilmn->klmn", shares, covariance) + np.eye(antennas) / size)
        turn = np.exp(-2j * np.pi * tap / size)
        channels, estimates = channels + turn * h, estimates + turn * (filters @ received[..., None])[..., 0]
        errors = errors + covariance - filters @ covariance
    return channels, estimates, errors


def plain_rates(channels, combiners):
    """The use-and-then-forget bound of the summed outputs of all APs."""
    gains = np.einsum("dklm,dilm->dki", combiners.conj(), channels)
    signal = np.abs(np.einsum("dkk->k", gains) / len(gains)) ** 2
    total = np.mean(np.sum(np.abs(gains) ** 2, axis=2) + np.sum(np.abs(combiners) ** 2, axis=(2, 3)), axis=0)
    return (1 - 1 / BLOCK) * np.log2(1 + signal / (total - signal))
