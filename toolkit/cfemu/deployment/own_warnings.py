"""The warnings of a run on services that only the user's process can give."""

from cfemu.deployment.client import Json
from cfemu.functions.function import decides_here
from cfemu.reruns import with_rerun_warnings
from cfemu_shared.scenario import Scenario


def with_own_warnings(result: Json, scenario: Scenario) -> Json:
    """A result or its head, plus the warnings of a rerun, and those on `[options]` beside a function that decides."""
    result = with_rerun_warnings(result, scenario)
    if decides_here(scenario) and (scenario.options or scenario.events):
        # On use, since most runs on services need none of these modules here.
        from cfemu_cpu.caveats import warnings_of
        from cfemu_cpu.caveats.options import is_option

        result["warnings"] += [text for text in warnings_of([scenario], paused=True) if is_option(text)]
    return result
