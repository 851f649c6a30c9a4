"""Warnings about the lengths of ray-traced channels, which the user has not chosen and may not know."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cfemu_shared.scenario import Scenario
from cfemu_shared.world.channels import traced_model


def path_warnings(scenario: Scenario) -> Iterator[str]:
    """Warns of channels that outlast the symbol, prefix or window. With no figures, so a sweep says each once."""
    if scenario.network.paths is None:
        return
    radio = scenario.radio
    model, gain = traced_model(scenario.network.paths, radio)
    ue, ap = np.nonzero(gain)
    power_dbm = radio.tx_power_dbm + 10 * np.log10(gain[ue, ap])
    taps = model.lengths(scenario.seed, 0, ue, ap)
    passing_taps = taps[power_dbm >= scenario.scheduler.threshold_dbm]
    remedy = "Raise that, or lower radio.subcarrier_spacing_hz"
    if (passing_taps > radio.subcarriers).any():
        yield f"some links of network.paths have more taps than radio.subcarriers, and are never served. {remedy}"
    if ((passing_taps > radio.cyclic_prefix) & (passing_taps <= radio.subcarriers)).any():
        yield f"some links of network.paths have more taps than radio.cyclic_prefix, so their echoes leak. {remedy}"

    loud = (1 - radio.profile_energy) * 10 ** ((power_dbm - radio.noise_power_dbm) / 10) > 1
    whole = replace(model, radio=radio.model_copy(update={"profile_energy": 1}))
    if radio.powers == "absolute" and (whole.lengths(scenario.seed, 0, ue[loud], ap[loud]) > taps[loud]).any():
        yield (
            "what radio.profile_energy leaves out of strong links of network.paths can be above the noise, and then "
            "limits the MSE and the rates. Set it to 1 to keep all of each link in its window"
        )
