"""Takes a live change into a run's script. The CPU service and an in-process run do that alike."""

from typing import NamedTuple

from cfemu_cpu.caveats import revised_warnings
from cfemu_cpu.instruments.pcap import require_capturable
from cfemu_cpu.rounds.rehearsal import rehearse
from cfemu_cpu.runs.run import Run
from cfemu_shared.errors import ConflictError
from cfemu_shared.scenario import Event
from cfemu_shared.scenario.script import Script

# No value of theirs makes a round fail.
_HARMLESS = ("control.", "fronthaul.")


class Admitted(NamedTuple):
    script: Script
    warnings: list[str]


def admit(event: Event, script: Script, run: Run) -> Admitted:
    """The run's script and warnings with one more event. It changes nothing, so a refusal leaves the run as it was.

    A repeat of the newest event adds nothing, so a client may send it again when an answer is lost.
    """
    if event.round >= script.scenario.rounds:
        raise ConflictError(f"run {run.id} is in its last round, so no round is left for a change")
    if script.scenario.events[-1:] == [event]:
        return Admitted(script, run.warnings)
    extended = script.extended(event)
    if not all(key.startswith(_HARMLESS) for key in event.set or ()):
        if run.capture.pcap:
            require_capturable(extended.scenario)
        rehearse(extended.settings(event.round))
    return Admitted(extended, revised_warnings(run.warnings, extended, event, held=run.paused))
