"""The SINR's terms with MR under flat, uncorrelated Rayleigh fading, from the textbook's closed forms in plain NumPy.

A `case` has the keys of `tests/references/power-uplink.json`. Without `D`, every AP serves every UE.
"""

import numpy as np

from cfemu_cpu.node.power.terms import CentralDownlinkTerms, LocalDownlinkTerms, UplinkTerms


def statistics(case, pilot_mw=None):
    """The gains β (K, L), the estimates' powers γ (K, L), who serves whom (K, L), and who shares a pilot (K, K)."""
    beta, pilot = 10 ** (np.array(case["gain_over_noise_db"]) / 10), np.array(case["pilot"])
    same_pilot = pilot[:, None] == pilot
    energy = (pilot_mw or case["p_mw"]) * case["tau_p"]
    gamma = energy * beta**2 / (energy * (same_pilot @ beta) + 1)
    return beta, gamma, np.array(case.get("D", np.ones_like(beta)), bool), same_pilot


def spectral_efficiency(case, sinr):
    return (1 - case["tau_p"] / case["tau_c"]) * np.log2(1 + sinr)


def lsfd_weights(case, lsfd, power_mw):
    """The weights a (K, L): "none" is 1, "opt" is best against all UEs, and "n-opt" against those that share an AP."""
    beta, gamma, serves, same_pilot = statistics(case)
    weights = 1.0 * serves
    for k in range(len(beta) if lsfd != "none" else 0):
        aps = serves[k]
        heeded_mw = power_mw * (serves[:, aps].any(axis=1) | (lsfd == "opt"))
        means = case["N"] * gamma[k, aps] * beta[:, aps] / beta[k, aps] * same_pilot[k, :, None]
        variances = case["N"] * gamma[k, aps] * (heeded_mw @ beta[:, aps] + 1)
        weights[k, aps] = np.linalg.solve(means.T * heeded_mw @ means + np.diag(variances), means[k])
    return weights


def uplink_terms(case, lsfd="none", weights_for_mw=None):
    """The uplink, with the LSFD weights of full power, or those of the powers `weights_for_mw`."""
    beta, gamma, _, same_pilot = statistics(case)
    limit_mw = np.full(len(beta), float(case["p_mw"]))
    weights = lsfd_weights(case, lsfd, limit_mw if weights_for_mw is None else np.asarray(weights_for_mw))
    coherent = same_pilot * (case["N"] * (weights * gamma / beta) @ beta.T) ** 2
    signal, norm = coherent.diagonal().copy(), case["N"] * weights**2 * gamma
    np.fill_diagonal(coherent, 0)
    # A UE without a link has no combiner, and is given the noise 1.
    return UplinkTerms(signal, norm @ beta.T + coherent, np.where(signal > 0, norm.sum(axis=1), 1), limit_mw)


def local_downlink_terms(case):
    """The downlink with a power for each link, which an AP sends along its own estimate."""
    beta, gamma, serves, same_pilot = statistics(case, case.get("downlink_pilot_mw"))
    ap, ue = np.nonzero(serves.T)
    gain = np.sqrt(case["N"] * gamma[ue, ap])
    others_on_pilot = same_pilot & ~np.eye(len(beta), dtype=bool)
    coherent = (gain / beta[ue, ap])[:, None] * beta.T[ap] * others_on_pilot[ue]
    coherent, limit_mw, (ues, aps) = coherent[:, None].astype(complex), float(case["rho_tot_mw"]), beta.shape
    return LocalDownlinkTerms(ap, ue, gain, coherent, beta.T[ap], np.ones(ues), limit_mw, aps)


def central_downlink_terms(case):
    """The downlink with a power for each UE, which is spread over its APs in proportion to γ."""
    beta, gamma, serves, same_pilot = statistics(case, case.get("downlink_pilot_mw"))
    total = (gamma * serves).sum(axis=1, keepdims=True)
    share = gamma * serves / np.where(total > 0, total, 1)
    coherent = case["N"] * same_pilot * (beta @ (np.sqrt(share * gamma) / beta).T) ** 2
    signal = coherent.diagonal().copy()
    np.fill_diagonal(coherent, 0)
    return CentralDownlinkTerms(signal, beta @ share.T + coherent, np.ones(len(beta)), share, float(case["rho_tot_mw"]))


def per_link_mw(terms, link_mw):
    """The powers of the links (links,) as the table (K, L) that `LocalDownlinkTerms.sinr` takes."""
    table_mw = np.zeros((len(terms.noise), terms.ap.max(initial=0) + 1))
    table_mw[terms.ue, terms.ap] = link_mw
    return table_mw
