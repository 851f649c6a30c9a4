"""Warnings on where a run's schedules come from."""

from cfemu_cpu.node.problem import Problem
from cfemu_cpu.node.schemes.installed import digest_in_memory, digest_on_disk
from cfemu_shared.scenario import Scheduler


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


def stale_code_warnings(scheduler: Scheduler) -> list[str]:
    """Warns if an installed scheme has changed on disk, since Python goes on with the code that it has imported."""
    name = scheduler.scheme
    if not scheduler.is_installed or digest_in_memory(name) == digest_on_disk(name):
        return []
    return [
        f"the code of the scheme {name!r} has changed on disk since it was first used, so this run may use its old "
        "code: restart Python"
    ]
