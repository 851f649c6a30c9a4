"""Warnings on where a run's schedules and the user's code come from."""

from cfemu_cpu.node.installed import digest_in_memory, digest_on_disk
from cfemu_cpu.node.planner import Plan
from cfemu_cpu.node.problem import Problem
from cfemu_cpu.node.sticky import in_shared_slots, pinned_windows
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.code import CODE_KEYS, entry_point_names
from cfemu_shared.scenario.scheduler import PilotKind

UNIT_POWERS_IN_SHARED_SLOTS = (
    "unit powers mean little where APs share training slots: scheduler.threshold_dbm then decides how strong "
    'the pilots of other APs\' UEs are, and so the MSE. Set radio.powers = "absolute"'
)
IDLE_COLOURING = "a schedule that chooses its slots keeps them: scheduler.symbol_reuse has no effect on it"
_PINNED_WINDOWS = (
    'scheduler.placement = "sticky" moves no window where windows overlap, or in a chosen slot that APs share. '
    "To keep such windows from round to round, start from problem.previous"
)
PLAN_WARNINGS = (IDLE_COLOURING, UNIT_POWERS_IN_SHARED_SLOTS, _PINNED_WINDOWS)


def given_schedule_warnings(problem: Problem, has_function: bool = False) -> list[str]:
    """The warnings for a round whose schedule is given from outside. A run keeps each text once.

    Only the user's process knows whether an external scheme `has_function`, for which the schedule then stands in.
    """
    scheduler = problem.scenario.scheduler
    if not problem.updates:
        return [
            "a schedule that is given to a step has no effect between two updates: "
            f"scheduler.update_every is {scheduler.update_every}"
        ]
    if has_function or not scheduler.is_external:
        return [
            f"schedules that were given to steps stand in for the scheme {scheduler.scheme!r}, "
            "so the scenario alone does not repeat this run"
        ]
    return []


def plan_warnings(plan: Plan, scenario: Scenario, pilot: PilotKind) -> list[str]:
    """The warnings that follow from a schedule's own slots and overlaps, of which its scenario shows nothing."""
    scheduler, warnings = scenario.scheduler, []
    if plan.has_chosen_slots and scheduler.symbol_reuse == "colouring":
        warnings.append(IDLE_COLOURING)
    if plan.has_chosen_slots and scenario.radio.powers == "unit" and in_shared_slots(plan.links).any():
        warnings.append(UNIT_POWERS_IN_SHARED_SLOTS)
    is_sticky = scheduler.placement == "sticky" and scenario.mobility and pilot == "shift"
    if is_sticky and pinned_windows(plan.links, scheduler, plan.has_chosen_slots).any():
        warnings.append(_PINNED_WINDOWS)
    return warnings


def stale_code_warnings(scenario: Scenario) -> list[str]:
    """Warns if installed code has changed on disk, since Python goes on with the code that it has imported."""
    return [
        f"the code of the {CODE_KEYS[key]} {name!r} has changed on disk since it was first used, so this run may use "
        "its old code: restart Python"
        for key, name in entry_point_names(scenario).items()
        if digest_in_memory(key, name) != digest_on_disk(key, name)
    ]
