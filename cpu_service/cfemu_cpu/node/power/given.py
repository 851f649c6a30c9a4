"""Powers that come from outside the CPU, and their checks. Each message begins with `source`, which gave them."""

from typing import Any, NamedTuple

import numpy as np

from cfemu_cpu.node.power.terms import DownlinkTerms, LocalDownlinkTerms
from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.code import outside_deciders
from cfemu_shared.scenario.power import DOWNLINK_KEY, UPLINK_KEY, Direction
from cfemu_shared.truth_values import place_of_a_truth_value

# The field of `GivenPowers` that stands in for each rule.
FIELDS = {UPLINK_KEY: "tx_power_mw", DOWNLINK_KEY: "downlink_power_mw"}
# A power may pass its limit by so much, which is more than single precision rounds off.
_ROUNDING = 1 + 1e-6


class GivenPowers(NamedTuple):
    """The powers in mW that stand in for the rules of one round: (K,) for the UEs, and (K, L) or (K,) for the APs."""

    tx_power_mw: Floats | None = None
    downlink_power_mw: Floats | None = None

    @classmethod
    def of(cls, *powers_mw: Any) -> "GivenPowers":
        """From anything like arrays. Their shapes and limits are not yet checked."""
        given = zip(powers_mw, cls._fields, strict=True)
        return cls(*(None if each is None else as_powers(each, name) for each, name in given))

    @property
    def arrays(self) -> dict[str, Floats]:
        """The powers that are given, by name."""
        return {name: each for name, each in zip(self._fields, self, strict=True) if each is not None}

    @property
    def signalled(self) -> list[Direction]:
        """The directions whose powers the hosts must carry. Those of its own precoders the CPU applies itself."""
        uplink: list[Direction] = [] if self.tx_power_mw is None else ["uplink"]
        is_per_link = self.downlink_power_mw is not None and self.downlink_power_mw.ndim == 2
        return [*uplink, "downlink"] if is_per_link else uplink


def as_powers(value: Any, source: str) -> Floats:
    """A new array of finite powers from 0 up."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or place_of_a_truth_value([value]):
        found = f"{array.dtype} values" if isinstance(value, np.ndarray) else type(value).__name__
        raise InputError(f"{source} gave {found}, where an array of powers in mW is needed")
    if len(wrong := np.argwhere(~np.atleast_1d(np.isfinite(array) & (array >= 0)))):
        whom = " at AP ".join(map(str, wrong[0][:2]))
        value_mw = np.atleast_1d(array)[tuple(wrong[0])]
        raise InputError(f"{source} gives UE {whom} {value_mw:g} mW, where a finite power from 0 up is needed")
    return np.array(array, dtype=float)


def require_needed_powers(problem: Problem, given: GivenPowers) -> None:
    """Raises `InputError` if a rule runs outside the CPU, and its powers are not given."""
    deciders = outside_deciders(problem.scenario) if problem.scenario.has_data_powers else {}
    for key, name in FIELDS.items():
        if key in deciders and name not in given.arrays:
            raise InputError(f"{name}: is needed for round {problem.round}, as {deciders[key]!r} runs outside the CPU")


def require_within_ue_limits(power_mw: Floats, limit_mw: Floats, source: str) -> None:
    _require_shape(power_mw, limit_mw.shape, "(K,), a power for each UE", source)
    for ue in np.flatnonzero(power_mw > limit_mw * _ROUNDING)[:1]:
        raise InputError(f"{source} gives UE {ue} {power_mw[ue]:.7g} mW, above its limit of {limit_mw[ue]:.7g} mW")


def require_within_ap_limits(power_mw: Floats, terms: DownlinkTerms, source: str) -> None:
    if isinstance(terms, LocalDownlinkTerms):
        _require_shape(power_mw, terms.shape, "(K, L), a power for each link, as the APs precode", source)
        is_stray = power_mw > 0
        is_stray[terms.ue, terms.ap] = False
        for ue, ap in np.argwhere(is_stray)[:1]:
            raise InputError(f"{source} gives UE {ue} {power_mw[ue, ap]:g} mW at AP {ap}, which does not serve it")
    else:
        _require_shape(power_mw, terms.shape, "(K,), a power for each UE, as the CPU precodes", source)
    spent_mw, limit_mw = terms.ap_power_mw(power_mw), terms.limit_mw
    for ap in np.flatnonzero(spent_mw > limit_mw * _ROUNDING)[:1]:
        raise InputError(f"{source} has AP {ap} spend {spent_mw[ap]:.7g} mW, above its limit of {limit_mw:.7g} mW")


def _require_shape(power_mw: Floats, shape: tuple[int, ...], meaning: str, source: str) -> None:
    if power_mw.shape != shape:
        raise InputError(f"{source} must give the shape {meaning}: here {shape}, not {power_mw.shape}")
