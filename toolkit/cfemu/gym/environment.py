"""`AssociationEnv`: episodes of an `Emulator`, behind Gymnasium's interface."""

from functools import partial
from typing import Any

import gymnasium
import numpy as np

from cfemu.deployment.places import Mode, choose_place
from cfemu.emulator import Emulator
from cfemu.functions.function import require_functions
from cfemu.gym.actions import Association, asked_links, association_of, schedule_for, scheme_association
from cfemu.gym.observations import Observation, observation_of, observation_space
from cfemu.gym.repeats import RepeatFilter
from cfemu.gym.rewards import Reward, check_reward, reward_of
from cfemu.scenario import Scenario, Source
from cfemu.step import Step
from cfemu.terminal import warn
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.schemes import given_schedule_warnings
from cfemu_cpu.node.problem import Problem
from cfemu_shared.arrays import Bools
from cfemu_shared.errors import InputError

_DEFAULT_SCENARIO = {"rounds": 100, "mobility": {}}
# Drawn seeds stay below this, so that a reader of JSON that has only floats keeps them exact.
_SEEDS = 2**53


class AssociationEnv(gymnasium.Env[Observation, Association]):
    """A step is a round: the agent sees the gains, and says which AP serves which UE.

    `scenario` is what `Emulator` takes, or None for 100 rounds of the paper's network with walking UEs.
    `reward` names a metric, or is a function of the `Step`. The other arguments are those of `Emulator`,
    and `mode` is "inprocess" unless there is a `cpu`.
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
    ) -> None:
        self._scenario = Scenario.load(_DEFAULT_SCENARIO if scenario is None else scenario)
        require_functions(self._scenario, is_stepped=True)
        if mode is None and cpu is None and not self._scenario.given_blocks:
            mode = "inprocess"
        choose_place(self._scenario, mode, ap_hosts, ue_hosts, cpu)
        self._open = partial(Emulator, mode=mode, ap_hosts=ap_hosts, ue_hosts=ue_hosts, cpu=cpu)
        self._emulator: Emulator | None = None

        self._played = _with_a_last_observation(self._scenario)
        check_reward(reward, self._scenario)
        self._reward = reward

        self._shape = (self._scenario.network.ues, self._scenario.network.aps)
        self.observation_space = observation_space(self._scenario)
        self.action_space = gymnasium.spaces.MultiBinary(self._shape)
        self._repeats = RepeatFilter()

    @property
    def emulator(self) -> Emulator:
        """The `Emulator` of the current episode. Each `reset` closes it, and opens another."""
        if self._emulator is None:
            raise InputError("there is no episode yet: call reset()")
        return self._emulator

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Starts the scenario with `seed` in place of its own, or else with one drawn from `np_random`."""
        if options:
            raise InputError(f"options: reset() takes none, not {list(options)}")
        super().reset(seed=seed)
        episode_seed = int(self.np_random.integers(_SEEDS)) if seed is None else seed
        episode = self._played.replace({"seed": episode_seed})
        with self._repeats.applied():
            if self._emulator is None:
                self._warn_of_the_scenario()
            self.close()
            self._emulator = self._open(episode)
        return observation_of(self.emulator.observe()), {"seed": episode_seed}

    def step(self, action: Association) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Plays a round with the links of `action`, shape (K, L), as far as the APs have room for them."""
        problem = self._next_problem()
        asked = asked_links(action, self._shape)
        with self._repeats.applied():
            step = self._play(asked, problem)
            reward = reward_of(self._reward, step)
        following = self.emulator.observe()
        truncated = following.round == self._scenario.rounds
        return observation_of(following), reward, False, truncated, _info(step, asked, problem)

    def scheme_action(self) -> Association:
        """The association that the scenario's own scheme chooses for the next step. Shape (K, L)."""
        return scheme_association(self.emulator.observe())

    def close(self) -> None:
        """Ends the episode, and stops the services that were started for it."""
        if self._emulator is not None:
            self._emulator.close()

    def _next_problem(self) -> Problem:
        # Not kept from the last observation: the user may have changed the network since.
        problem = self.emulator.observe()
        if problem.round >= self._scenario.rounds:
            raise InputError(f"the episode is over, as the scenario has rounds = {problem.round}: call reset()")
        return problem

    def _play(self, asked: Bools, problem: Problem) -> Step:
        if not problem.updates:
            every = problem.scenario.scheduler.update_every
            warn(f"an action has no effect between two updates: scheduler.update_every is {every}")
            return self.emulator.step()
        # That actions stand in for the scheme is no news here. The result still says so.
        self._repeats.mute(given_schedule_warnings(problem, has_function=True))
        return self.emulator.step(schedule_for(asked, problem))

    def _warn_of_the_scenario(self) -> None:
        warn(warnings_of([self._scenario], paused=True))
        # The emulator would say them again, but of a scenario that is a round longer.
        self._repeats.mute(warnings_of([self._played], paused=True))
        if self._scenario.is_set("seed"):
            warn(f"seed has no effect on episodes: to play it, call reset(seed={self._scenario.seed})")


def _with_a_last_observation(scenario: Scenario) -> Scenario:
    """The scenario with one more round, which is observed and never played, so that a learner can bootstrap."""
    if scenario.is_endless:
        return scenario
    try:
        return scenario.replace({"rounds": scenario.rounds + 1})
    except InputError as error:
        raise InputError(f"rounds: must leave room for one more, which gives the last observation ({error})") from None


def _info(step: Step, asked: Bools, problem: Problem) -> dict[str, Any]:
    links = step.links
    ue, ap, working = (links[name].to_numpy() for name in ("ue", "ap", "working"))
    is_working = working.astype(bool)
    return {
        "round": step.round,
        "applied": problem.updates,
        "asked": asked.astype(np.int8),
        "served": association_of(ue, ap, asked.shape),
        "working": association_of(ue[is_working], ap[is_working], asked.shape),
        # A vector of environments puts each metric into an array of one type, and marks the absent ones itself.
        "metrics": {name: float(value) for name, value in step.metrics.items() if value is not None},
    }
