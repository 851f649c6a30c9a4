"""Random networks that are hard on a solver, as cases for `closed_form`."""

from dataclasses import replace

import numpy as np


def random_case(seed, most_ues=12, most_aps=16):
    """Gains that spread over up to 140 dB, SNRs from −100 to 150 dB, shared pilots, and perhaps two separate groups."""
    generator = np.random.default_rng(seed)
    ues, aps = generator.integers(1, [most_ues + 1, most_aps + 1])
    pilots = generator.integers(1, ues + 1)
    ue_xy, ap_xy = generator.random((ues, 1, 2)), generator.random((aps, 2))
    gain_db = -generator.choice([10, 37, 60]) * np.log10(np.linalg.norm(ue_xy - ap_xy, axis=2) + 0.01)
    gain_db += generator.choice([0, 8, 15]) * generator.standard_normal((ues, aps))
    gain_db += generator.choice([0, 0, 60]) * generator.uniform(-1, 0, (ues, 1))
    gain_db += generator.choice([-80, -50, -30, -30, 0, 30, 80])
    serves = generator.random((ues, aps)) < generator.choice([0.2, 0.5, 1])
    if generator.random() < 0.25:
        apart = generator.integers(2, size=(ues, 1)) != generator.integers(2, size=aps)
        gain_db[apart], serves[apart] = -400, False
    return {
        "N": generator.choice([1, 4, 64]),
        "tau_p": pilots,
        "tau_c": 200,
        "p_mw": 100,
        "rho_tot_mw": 200,
        "gain_over_noise_db": gain_db,
        "pilot": generator.integers(pilots, size=ues),
        "D": serves,
    }


def as_from_few_draws(terms, seed):
    """Local terms with the noise of a Monte Carlo mean, on up to three subcarriers. Some links have no gain."""
    generator = np.random.default_rng(seed)
    links, ues = terms.scattered.shape
    noise = generator.standard_normal((links, generator.integers(1, 4), ues, 2)).view(complex)[..., 0]
    coherent = terms.coherent + generator.choice([0.03, 0.3, 3]) * noise * np.sqrt(terms.scattered)[:, None]
    coherent[np.arange(links), :, terms.ue] = 0
    gain = terms.gain * generator.choice([1, 0, -0.01], links, p=[0.8, 0.1, 0.1])
    return replace(terms, gain=gain, coherent=coherent, noise=generator.uniform(1, 3, ues))
