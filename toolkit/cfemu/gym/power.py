"""`PowerEnv`: the action is the power of each UE's data."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from cfemu.deployment.places import Mode
from cfemu.gym.episodes import EmulatorEnv
from cfemu.gym.flat import symmetric_box
from cfemu.gym.observations import Observation, power_observation_of, power_observation_space
from cfemu.gym.rewards import Reward
from cfemu.gym.shares import action_of, asked_shares, limit_dbm, rule_shares
from cfemu.scenario import Scenario, Source
from cfemu.step import Step
from cfemu.terminal import warn
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.power import given_power_warnings
from cfemu_cpu.instruments.record import PREFIXES
from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.plan import signalled
from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Floats
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.power import BUILT_IN_RULES, UPLINK_KEY

Shares = NDArray[np.float32]

# MR on independent antennas has a short closed form, which makes a step quick and its reward free of sampling noise.
_DEFAULT_SCENARIO = {
    "preset": "book",
    "rounds": 100,
    "network": {"aps": 16, "ues": 8, "area_m": 400},
    "radio": {"correlation": "none"},
    "scheduler": {"pilots": 4},
    "spectral_efficiency": {"processing": "mr"},
    "mobility": {},
}


class PowerEnv(EmulatorEnv[Shares]):
    """A step is a round: the agent sees the gains and the links, and says with which power each UE sends its data.

    An action, shape (K,), has each power as a share of the UE's limit, and is clipped to 0 … 1.
    `scenario` is what `Emulator` takes, or None for 100 rounds of a small `book` network with MR and walking UEs.
    `terms` adds the terms of the SINR to the observation.
    `flat` makes the observation one vector in −1 … 1, and the action 2·share − 1.
    The other arguments are those of `AssociationEnv`.
    """

    def __init__(
        self,
        scenario: Source = None,
        *,
        reward: Reward = "se_uplink_min",
        terms: bool = False,
        mode: Mode | None = None,
        ap_hosts: int | None = None,
        ue_hosts: int | None = None,
        cpu: str | None = None,
        flat: bool = False,
        render_mode: str | None = None,
    ) -> None:
        loaded = Scenario.load(_DEFAULT_SCENARIO if scenario is None else scenario)
        if not loaded.has_data_powers:
            raise InputError(
                "scenario: needs [spectral_efficiency] or [data], or else no UE sends data whose power an action "
                'could set. The preset "book" has the first'
            )
        if not loaded.has_uplink:
            raise InputError(
                'data.direction: is "downlink", so no UE sends data whose power an action could set. Set it to "both"'
            )
        parts = power_observation_space(loaded, bool(terms))
        super().__init__(loaded, UPLINK_KEY, parts, flat, render_mode, reward, mode, ap_hosts, ue_hosts, cpu)
        if isinstance(reward, str) and reward.startswith(PREFIXES["downlink"]):
            warn(f"the reward {reward} is of the downlink, but an action sets only the powers of the uplink's data")
        self._ues, self._shows_terms = loaded.network.ues, bool(terms)
        self._planned: Floats = np.ones(self._ues)
        self.action_space = symmetric_box(self._ues) if flat else gymnasium.spaces.Box(0, 1, (self._ues,), np.float32)
        # `rule_action("fractional")` reads this key, whatever the scenario's own rule is.
        self._repeats.mute(text for text in warnings_of([loaded]) if text.startswith("power.uplink_exponent "))

    def rule_action(self, rule: str | None = None) -> Shares:
        """The action of a built-in `rule` for the next step, or else that of `power.uplink`. Shape (K,)."""
        if rule is not None and rule not in BUILT_IN_RULES[UPLINK_KEY]:
            names = ", ".join(map(repr, BUILT_IN_RULES[UPLINK_KEY]))
            raise InputError(f"rule: must be one of {names}, or None for the scenario's {UPLINK_KEY}, not {rule!r}")
        problem = self.emulator.observe()
        if not problem.updates:
            return action_of(self._planned_before(problem), is_flat=self._flat is not None)
        with self._repeats.applied():
            shares = rule_shares(rule or problem.scenario.power.uplink, problem, self.emulator)
        return action_of(shares, is_flat=self._flat is not None)

    def _observation(self, problem: Problem) -> Observation:
        schedule, terms, _ = self.emulator.terms(uplink=self._shows_terms)
        return power_observation_of(problem, schedule, terms, self._planned_before(problem))

    def _asked(self, action: Shares) -> Floats:
        return asked_shares(action, self._ues, is_flat=self._flat is not None)

    def _play(self, asked: Floats, problem: Problem) -> Step:
        has_link = np.isin(np.arange(self._ues), self.emulator.terms(uplink=False).schedule.ue)
        power_mw = has_link * asked * 10 ** (limit_dbm(problem) / 10)
        # That actions stand in for the rule is no news here. The result still says so.
        self._repeats.mute(given_power_warnings(problem, GivenPowers(power_mw), [UPLINK_KEY]))
        step = self.emulator.step(tx_power_mw=power_mw)
        # A UE without a link is told nothing, and keeps its power.
        self._planned = np.where(has_link, signalled(asked, problem.scenario.power), self._planned_before(problem))
        return step

    def _outcome(self, asked: Floats, step: Step) -> dict[str, Any]:
        tx_power_mw = np.array(step.ues["tx_power_mw"], dtype=float)
        return {"asked": asked, "planned": self._planned.copy(), "tx_power_mw": tx_power_mw}

    def _planned_before(self, problem: Problem) -> Floats:
        """The shares of the CPU's last plan. In a new network all UEs begin at full power. Shape (K,)."""
        return np.ones(self._ues) if problem.previous is None else self._planned
