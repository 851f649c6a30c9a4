"""What the environments have in common: episodes of an `Emulator`, behind Gymnasium's interface."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, TypeVar

import gymnasium
from numpy.typing import NDArray

from cfemu.deployment.places import Mode, choose_place
from cfemu.emulator import Emulator
from cfemu.functions.function import functions_of, only_named, require_functions
from cfemu.gym.flat import FlatObservations
from cfemu.gym.observations import Observation
from cfemu.gym.repeats import RepeatFilter
from cfemu.gym.rewards import Reward, check_reward, reward_of
from cfemu.scenario import Scenario
from cfemu.step import Step
from cfemu.terminal import warn
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.node.problem import Problem
from cfemu_shared.errors import InputError
from cfemu_shared.scenario.code import outside_deciders

Action = TypeVar("Action")

# Drawn seeds stay below this, so that a reader of JSON that has only floats keeps them exact.
_SEEDS = 2**53


class EmulatorEnv(gymnasium.Env[Any, Action], ABC):
    """A step is a round, in which the action stands in for the scheme or the rule that the scenario's `key` names.

    An observation is a dict of the `parts`, or if `flat` one vector.
    """

    def __init__(
        self,
        scenario: Scenario,
        key: str,
        parts: gymnasium.spaces.Dict,
        flat: bool,
        render_mode: str | None,
        reward: Reward,
        mode: Mode | None,
        ap_hosts: int | None,
        ue_hosts: int | None,
        cpu: str | None,
    ) -> None:
        _require_other_deciders(scenario, key)
        if mode is None and cpu is None and not scenario.given_blocks:
            mode = "inprocess"
        choose_place(scenario, mode, ap_hosts, ue_hosts, cpu)
        self._open = partial(Emulator, mode=mode, ap_hosts=ap_hosts, ue_hosts=ue_hosts, cpu=cpu)
        self._emulator: Emulator | None = None

        self._scenario, self._played = scenario, _with_a_last_observation(scenario)
        check_reward(reward, scenario)
        self._reward = reward
        self._repeats = RepeatFilter()

        self._flat = FlatObservations(parts) if flat else None
        self.observation_space = self._flat.space if self._flat else parts
        # No error, as in `gymnasium.make`: learners ask for "rgb_array" unbidden. `self.render_mode` stays None.
        if render_mode is not None:
            gymnasium.logger.warn("render_mode=%r has no effect: cfemu's environments do not render", render_mode)

    @property
    def emulator(self) -> Emulator:
        """The `Emulator` of the current episode. Each `reset` closes it, and opens another."""
        if self._emulator is None:
            raise InputError("there is no episode yet: call reset()")
        return self._emulator

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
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
        return self._shown(self.emulator.observe()), {"seed": episode_seed}

    def step(self, action: Action) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Plays a round with `action`. One that is refused leaves the round to be tried again."""
        problem = self._next_problem()
        with self._repeats.applied():
            asked = self._asked(action)
            step = self._play(asked, problem) if problem.updates else self._keep_the_plan(problem)
            reward = reward_of(self._reward, step)
        following = self.emulator.observe()
        truncated = following.round == self._scenario.rounds
        # A vector of environments puts each metric into an array of one type, and marks the absent ones itself.
        metrics = {name: float(value) for name, value in step.metrics.items() if value is not None}
        info = {"round": step.round, "applied": problem.updates, **self._outcome(asked, step), "metrics": metrics}
        return self._shown(following), reward, False, truncated, info

    def render(self) -> None:
        """Draws nothing, as Gymnasium lays down for `render_mode=None`."""

    def close(self) -> None:
        """Ends the episode, and stops the services that were started for it."""
        if self._emulator is not None:
            self._emulator.close()

    @abstractmethod
    def _observation(self, problem: Problem) -> Observation:
        """What the agent sees of the next round."""

    @abstractmethod
    def _asked(self, action: Action) -> NDArray[Any]:
        """The checked action, as a new array."""

    @abstractmethod
    def _play(self, asked: NDArray[Any], problem: Problem) -> Step:
        """Plays a round that gets a new plan."""

    @abstractmethod
    def _outcome(self, asked: NDArray[Any], step: Step) -> dict[str, Any]:
        """What became of the action, for the step's `info`."""

    def _shown(self, problem: Problem) -> Observation | NDArray[Any]:
        observation = self._observation(problem)
        return self._flat.vector_of(observation) if self._flat else observation

    def _next_problem(self) -> Problem:
        # Not kept from the last observation: the user may have changed the network since.
        problem = self.emulator.observe()
        if problem.round >= self._scenario.rounds:
            raise InputError(f"the episode is over, as the scenario has rounds = {problem.round}: call reset()")
        return problem

    def _keep_the_plan(self, problem: Problem) -> Step:
        every = problem.scenario.scheduler.update_every
        warn(f"an action has no effect between two updates: scheduler.update_every is {every}")
        return self.emulator.step()

    def _warn_of_the_scenario(self) -> None:
        warn(warnings_of([self._scenario], paused=True))
        # The emulator would say them again, but of a scenario that is a round longer.
        self._repeats.mute(warnings_of([self._played], paused=True))
        if self._scenario.is_set("seed"):
            warn(f"seed has no effect on episodes: to play it, call reset(seed={self._scenario.seed})")


def _require_other_deciders(scenario: Scenario, own_key: str) -> None:
    """Raises `InputError` if a function that the action does not stand in for is only named."""
    require_functions(scenario, is_stepped=True)
    for key, name in outside_deciders(scenario).items():
        if key != own_key and key not in functions_of(scenario):
            raise only_named(key, name, "--set", "Scenario.replace")


def _with_a_last_observation(scenario: Scenario) -> Scenario:
    """The scenario with one more round, which is observed and never played, so that a learner can bootstrap."""
    if scenario.is_endless:
        return scenario
    try:
        return scenario.replace({"rounds": scenario.rounds + 1})
    except InputError as error:
        raise InputError(f"rounds: must leave room for one more, which gives the last observation ({error})") from None
