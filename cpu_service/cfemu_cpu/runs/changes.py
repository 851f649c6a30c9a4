"""Takes a live change into a run's script. The CPU service and an in-process run do that alike."""

from itertools import islice
from typing import NamedTuple

from cfemu_cpu.caveats import revised_warnings
from cfemu_cpu.instruments.pcap import require_capturable
from cfemu_cpu.results.run import Run
from cfemu_cpu.rounds.rehearsal import trial
from cfemu_shared.errors import ConflictError
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.script import Addition, Script

# No value in these sections makes a round fail, but for the keys that lay out the fronthaul or load it.
_HARMLESS = ("control.", "fronthaul.")
_OF_THE_TREE = ("fronthaul.topology", "fronthaul.group_size", "fronthaul.trunk", "fronthaul.links")
# The run waits for the answer, so the settings of scripted events are tried only this far ahead.
_MOST_REHEARSALS = 10


class Admitted(NamedTuple):
    """A checked change, to be applied once each of `trials` has passed a dry run. A repeat has no `addition`."""

    addition: Addition | None
    warnings: list[str]
    trials: list[Scenario]


def admit(event: Event, script: Script, run: Run) -> Admitted:
    """Checks one more event, and gives the warnings with it. It changes nothing, so a refusal leaves the run as it was.

    A repeat of the newest event adds nothing, so a client may send it again when an answer is lost.
    """
    if event.round >= script.scenario.rounds:
        raise ConflictError(f"run {run.id} is in its last round, so no round is left for a change")
    if script.scenario.events[-1:] == [event]:
        return Admitted(None, run.warnings, [])
    addition = script.prepare(event)
    if run.capture.pcap and event.set:
        require_capturable(script.stages_from(event.round, addition))
    trials = []
    if _may_pass_a_limit(event, script.scenario):
        moves = [move for _, move in script.moves(event.round)] + ([event] if event.position_m else [])
        stages = islice(script.stages_from(event.round, addition), _MOST_REHEARSALS)
        trials = [trial(settings, moves) for settings in stages]
    return Admitted(addition, revised_warnings(run.warnings, script, addition, paused=run.paused), trials)


def _may_pass_a_limit(event: Event, scenario: Scenario) -> bool:
    if event.position_m:
        # Data and rates have a strongest link that they can resolve.
        return bool(scenario.data or scenario.spectral_efficiency)
    harmless = ("control.",) if scenario.data and scenario.fronthaul.layout not in ("star", "shared") else _HARMLESS
    return any(key.startswith(_OF_THE_TREE) or not key.startswith(harmless) for key in event.set or ())
