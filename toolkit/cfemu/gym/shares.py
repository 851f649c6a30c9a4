"""The UEs' powers as shares of their limits, from 0 to 1: those of an action, and those of a rule."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cfemu.emulator import Emulator
from cfemu.functions.function import functions_of, only_named
from cfemu.functions.powers import rule_powers
from cfemu.terminal import warn
from cfemu_cpu.node.power.plan import UPLINK_OPTIMISERS, fractional_shares
from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario.power import UPLINK_KEY
from cfemu_shared.world.propagation import full_power_dbm


def asked_shares(action: ArrayLike, ues: int, is_flat: bool) -> Floats:
    """The shares of an action, as a new array of shape (K,) clipped to 0 … 1. A flat action a means (a + 1)/2."""
    lowest = "−1" if is_flat else "0"
    try:
        values = np.asarray(action, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"action: must be an array of shares, which this {type(action).__name__} is not") from None
    if values.shape != (ues,):
        raise InputError(f"action: must have the shape (UEs,) = {(ues,)}, not {values.shape}")
    for ue in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"action: gives UE {ue} the share {values[ue]:g}, where a number from {lowest} to 1 is needed")
    shares = (values + 1) / 2 if is_flat else values
    # A Gaussian policy strays beyond any bound, which must not end its training.
    if shares.min() < 0 or shares.max() > 1:
        meaning = "2·share − 1, with each" if is_flat else "each"
        warn(
            f"an action was clipped to {lowest} … 1: "
            f"it holds {meaning} UE's power as a share of its limit, and not in mW or dB"
        )
    return shares.clip(0, 1)


def action_of(shares: Floats, is_flat: bool) -> NDArray[np.float32]:
    """The action that asks for these shares. Shape (K,)."""
    return (2 * shares - 1 if is_flat else shares).astype(np.float32)


def limit_dbm(problem: Problem) -> Floats:
    """Each UE's limit. For a UE that is down, the CPU hears no gains, and so knows of no back-off. Shape (K,)."""
    return full_power_dbm(problem.rx_power_dbm, problem.scenario.radio)


def rule_shares(rule: str, problem: Problem, emulator: Emulator) -> Floats:
    """The shares (K,) that a built-in rule, or the scenario's function, gives in the emulator's next round."""
    if rule == "full":
        return np.ones(problem.scenario.network.ues)
    schedule, terms, _ = emulator.terms(uplink=rule != "fractional")
    if terms is None:
        return fractional_shares(problem, LinkTable(ap=schedule.ap, ue=schedule.ue), 10 ** (limit_dbm(problem) / 10))
    if rule in UPLINK_OPTIMISERS:
        power_mw, converged = UPLINK_OPTIMISERS[rule](terms)
        if not converged:
            warn(f"rule_action: the solver of {rule} stopped before it had converged, and may be short of the optimum")
    elif function := functions_of(problem.scenario).get(UPLINK_KEY):
        power_mw = rule_powers(function, problem, schedule, terms)
    else:
        raise only_named(UPLINK_KEY, rule, "--set", "Scenario.replace")
    return np.minimum(power_mw / terms.limit_mw, 1)
