"""Your own rule against the paper's. It needs a deployment: start `cfemu up`, or `docker compose up`."""

from collections import Counter
from os import getenv

import numpy as np
import pandas as pd

import cfemu


def strongest_first(problem):
    """Serves the strongest links first, while the AP's symbol has room and the UE has fewer than `max_aps` APs."""
    links, served, used, aps = problem.candidates, [], Counter(), Counter()
    for _, ap, ue, taps in sorted(zip(-links.rx_power_dbm, links.ap, links.ue, links.taps, strict=True)):
        if aps[ue] < problem.options["max_aps"] and used[ap] + taps <= problem.scenario.radio.subcarriers:
            served.append((ap, ue, used[ap]))
            used[ap], aps[ue] = used[ap] + taps, aps[ue] + 1
    return cfemu.Schedule(*np.reshape(served, (-1, 3)).T)


grid = {"scheduler.scheme": ["aps", strongest_first], "scheduler.options.max_aps": [2, 4, 8]}
print(cfemu.sweep("paper", grid, drops=20)[[*grid, "connectivity_avg", "jain", "mse"]].to_string())

scenario = cfemu.Scenario(radio={"snr_db": 5}, scheduler={"options": {"max_aps": 4}})
with cfemu.Emulator(scenario, scheme=strongest_first, cpu=getenv("CFEMU_CPU", "127.0.0.1:8000")) as network:
    step = network.step()

ue, ap = step.links.loc[step.links["taps"].idxmax(), ["ue", "ap"]]
cirs = pd.DataFrame({"true": step.true_cir(ue, ap)[0], "estimated": step.estimated_cir(ue, ap)[0]})
cirs.abs().plot.bar(title=f"UE {ue} at AP {ap}", xlabel="Tap", ylabel="Magnitude", rot=0).figure.savefig("taps.png")
