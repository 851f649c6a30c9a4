"""The reference cases as scenarios, and single rounds with given powers."""

import numpy as np

import cfemu


def scenario_of(case, changes=(), pilot_mw=None):
    """The network of a `case` with the keys of `tests/references/power-uplink.json`, rated with MR unless changed."""
    gain_db, pilot = np.array(case["gain_over_noise_db"]), np.array(case["pilot"])
    tx_power_dbm, pilots = 10 * np.log10(pilot_mw or case["p_mw"]), case["tau_p"]
    ue, ap = np.nonzero(case.get("D", np.ones_like(gain_db)))
    radio = {"powers": "absolute", "noise_dbm": case["noise_dbm"], "tx_power_dbm": tx_power_dbm, "antennas": case["N"]}
    sections = {
        "network": {"rx_power_dbm": gain_db + tx_power_dbm + case["noise_dbm"]},
        "radio": radio | {"subcarriers": pilots, "cyclic_prefix": 1},
        "scheduler": {"scheme": cfemu.Scheme(lambda _: cfemu.Schedule(ap, ue, pilot[ue]), "pool"), "pilots": pilots},
        "spectral_efficiency": {
            "coherence_symbols": case["tau_c"] / pilots,
            "ap_power_dbm": 10 * np.log10(case["rho_tot_mw"]),
        },
    }
    return cfemu.Scenario.load(sections, dict(changes))


def processing(kind, section="spectral_efficiency"):
    """The keys for a `kind` such as "p-mmse" or "mr/n-opt"."""
    name, _, lsfd = kind.partition("/")
    return {f"{section}.processing": name, f"{section}.lsfd": lsfd or "none"}


def terms_of(scenario, downlink=False):
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        return network.terms(downlink=downlink)


def step_of(scenario, **powers):
    with cfemu.Emulator(scenario, mode="inprocess") as network:
        return network.step(**powers)


def link_powers_mw(links, shape):
    """The `downlink_power_mw` in the rows of `links`, as a table (K, L)."""
    table_mw = np.zeros(shape)
    for link in links:
        table_mw[link["ue"], link["ap"]] = link["downlink_power_mw"]
    return table_mw
