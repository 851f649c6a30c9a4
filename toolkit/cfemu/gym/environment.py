"""`AssociationEnv`: the action is which AP serves which UE."""

import math
from typing import Any

import gymnasium
import numpy as np

from cfemu.deployment.places import Mode
from cfemu.gym.actions import Association, asked_links, association_of, schedule_for, scheme_association
from cfemu.gym.episodes import EmulatorEnv
from cfemu.gym.observations import Observation, observation_of, observation_space
from cfemu.gym.rewards import Reward
from cfemu.scenario import Scenario, Source
from cfemu.step import Step
from cfemu_cpu.caveats.schemes import given_schedule_warnings
from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Bools
from cfemu_shared.scenario.code import SCHEME_KEY

_DEFAULT_SCENARIO = {"rounds": 100, "mobility": {}}


class AssociationEnv(EmulatorEnv[Association]):
    """A step is a round: the agent sees the gains, and says which AP serves which UE.

    The links of an action, shape (K, L), are served as far as the APs have room for them.
    `scenario` is what `Emulator` takes, or None for 100 rounds of the paper's network with walking UEs.
    `reward` names a metric, or is a function of the `Step`.
    `flat` makes the observation one vector in −1 … 1, and the action one of K·L bits, UE by UE.
    `render_mode` is for Gymnasium's sake: nothing is drawn.
    The other arguments are those of `Emulator`, and `mode` is "inprocess" unless there is a `cpu`.
    """

    def __init__(
        self,
        scenario: Source = None,
        *,
        reward: Reward = "working_connectivity_avg",
        mode: Mode | None = None,
        ap_hosts: int | None = None,
        ue_hosts: int | None = None,
        cpu: str | None = None,
        flat: bool = False,
        render_mode: str | None = None,
    ) -> None:
        loaded = Scenario.load(_DEFAULT_SCENARIO if scenario is None else scenario)
        parts = observation_space(loaded)
        super().__init__(loaded, SCHEME_KEY, parts, flat, render_mode, reward, mode, ap_hosts, ue_hosts, cpu)
        self._shape = (loaded.network.ues, loaded.network.aps)
        self.action_space = gymnasium.spaces.MultiBinary(math.prod(self._shape) if flat else self._shape)

    def scheme_action(self) -> Association:
        """The association that the scenario's own scheme chooses for the next step. Shape (K, L), or (K·L,) if flat."""
        association = scheme_association(self.emulator.observe())
        return association.ravel() if self._flat else association

    def _observation(self, problem: Problem) -> Observation:
        return observation_of(problem)

    def _asked(self, action: Association) -> Bools:
        return asked_links(action, self._shape, is_flat=self._flat is not None)

    def _play(self, asked: Bools, problem: Problem) -> Step:
        # That actions stand in for the scheme is no news here. The result still says so.
        self._repeats.mute(given_schedule_warnings(problem, has_function=True))
        return self.emulator.step(schedule_for(asked, problem))

    def _outcome(self, asked: Bools, step: Step) -> dict[str, Any]:
        ue, ap, working = (step.links[name].to_numpy() for name in ("ue", "ap", "working"))
        is_working = working.astype(bool)
        return {
            "asked": asked.astype(np.int8),
            "served": association_of(ue, ap, self._shape),
            "working": association_of(ue[is_working], ap[is_working], self._shape),
        }
