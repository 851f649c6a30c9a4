"""A power rule of one's own against max-min and full power, on Rician channels."""

import numpy as np

import cfemu


def ease_off(problem, schedule, terms):
    """Each UE above the lowest quarter of the SINRs lowers its power by as many dB as it is above."""
    sinr = terms.sinr(terms.limit_mw)
    return terms.limit_mw * np.minimum(np.quantile(sinr, 0.25) / sinr, 1)


scenario = cfemu.Scenario.load("ngo", {"network.rician_k_db": "distance"})
grid = {"power.uplink": ["full", "max-min", ease_off]}

# The CDFs go to out/own-power/cdf.png and cdf.pdf, and each UE's rate to samples.csv.
table = cfemu.sweep(scenario, grid, drops=50, samples="se_uplink", baseline="full", out="out/own-power")

for _, row in table.iterrows():
    for name, metric in {"95 %-likely": "se_uplink_p5_pooled", "mean": "se_uplink_avg"}.items():
        gain, interval = row[f"{metric}_diff"], row[f"{metric}_diff_ci95"]
        print(f"{row['power.uplink']:9} {name:12} {row[metric]:.3f} bit/s/Hz, gain {gain:+.3f} ± {interval:.3f}")
