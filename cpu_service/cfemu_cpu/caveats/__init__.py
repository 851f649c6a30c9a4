"""The warnings of a run or a sweep: keys that have no effect, and models that do not mean what they seem to."""

from collections.abc import Iterable, Iterator, Sequence

from cfemu_cpu.caveats.bounds import bound_warnings
from cfemu_cpu.caveats.data import data_warnings
from cfemu_cpu.caveats.effects import idle_reasons
from cfemu_cpu.caveats.options import OptionUse
from cfemu_cpu.caveats.paths import path_warnings
from cfemu_cpu.caveats.power import power_warnings
from cfemu_cpu.caveats.schemes import UNIT_POWERS_IN_SHARED_SLOTS
from cfemu_cpu.caveats.situation import Situation
from cfemu_cpu.caveats.traces import revised_trace_warnings, trace_warnings
from cfemu_cpu.node.schemes import scheme_of
from cfemu_shared.files.overrides import inherited_keys
from cfemu_shared.scenario import Event, Scenario, Scheduler
from cfemu_shared.scenario.fronthaul import LINKS_KEY
from cfemu_shared.scenario.scheduler import PilotKind
from cfemu_shared.scenario.script import Addition, Script
from cfemu_shared.world.channels import channel_model

_NOTABLE_SPREAD_ERROR = 0.1
_NO_EFFECT = " has no effect "


def warnings_of(scenarios: Sequence[Scenario], radio: bool = True, paused: bool = False) -> list[str]:
    """The warnings for a scenario, or for all points of a sweep.

    In a sweep, a key is said to have no effect only if it has none at any point that sets it. `radio` is False for a
    sweep that sends no pilots. Whoever steps a paused run may read its `scheduler.options`.
    """
    collector = _Collector(radio, paused)
    for scenario in scenarios:
        script = Script(scenario)
        collector.add(script.stages_from(0), script.one_of_each_kind)
        collector.add_late_events(script)
        collector.model_warnings |= dict.fromkeys(
            [*_replaced_at_once(scenario), *path_warnings(scenario), *trace_warnings(script)]
        )
    return list(collector.idle_throughout.values()) + list(collector.model_warnings)


def revised_warnings(warnings: list[str], script: Script, addition: Addition, paused: bool) -> list[str]:
    """A run's warnings after a live event: less the keys that now take effect, plus those that it sets in vain."""
    event = addition.event
    if not event.set and script.has_the_kind_of(event):
        return warnings
    collector = _Collector(radio=True, paused=paused)
    collector.add(script.stages_from(event.round, addition), [*script.one_of_each_kind, event])
    kept = [
        text
        for text in revised_trace_warnings(warnings, script, event)
        if text.partition(_NO_EFFECT)[0] not in collector.acting
    ]
    since = f", from round {event.round} on" if event.round else ""
    told = {text.partition(_NO_EFFECT)[0] for text in kept}
    in_vain = [
        text + since
        for key, text in collector.idle_throughout.items()
        if key not in told and any(_overlap(key, given) for given in event.set or ())
    ]
    return list(dict.fromkeys([*kept, *in_vain, *collector.model_warnings]))


class _Collector:
    """Collects warnings over scenarios and the settings that their events bring. An `idle` key has no effect."""

    def __init__(self, radio: bool, paused: bool) -> None:
        self._radio, self._paused = radio, paused
        self._pilots: dict[tuple[str, PilotKind], PilotKind] = {}
        self._options = OptionUse()
        self.idle: dict[str, str] = {}
        self.acting: set[str] = set()
        self.model_warnings: dict[str, None] = {}

    @property
    def idle_throughout(self) -> dict[str, str]:
        return {key: text + self._options.hint(key) for key, text in self.idle.items() if key not in self.acting}

    def add(self, stages: Iterable[Scenario], kinds_of_event: list[Event]) -> None:
        """Checks each stage of a run. One event of each kind stands for all, as a run may have a great many."""
        for settings in stages:
            stage = settings.model_copy(update={"events": kinds_of_event}) if kinds_of_event else settings
            situation = Situation(stage, self._pilot(stage.scheduler), self._radio, self._paused)
            for key, reason in (_reasons_to_tell(situation) | self._options.idle_reasons(stage)).items():
                self._note(key, reason)
            self.model_warnings |= dict.fromkeys(_model_warnings(situation))

    def add_late_events(self, script: Script) -> None:
        if script.events:
            rounds = script.scenario.rounds
            late = next((event.round for event in script.events if event.round >= rounds), None)
            self._note("events", None if late is None else f"from round {late} on, as the last round is {rounds - 1}")

    def _note(self, key: str, reason: str | None) -> None:
        if reason is None:
            self.acting.add(key)
        else:
            self.idle.setdefault(key, f"{key}{_NO_EFFECT}{reason}")

    def _pilot(self, scheduler: Scheduler) -> PilotKind:
        kind = scheduler.scheme, scheduler.pilot_kind
        if kind not in self._pilots:
            self._pilots[kind] = scheme_of(scheduler).pilot
        return self._pilots[kind]


def _reasons_to_tell(situation: Situation) -> dict[str, str | None]:
    """Why each set key has no effect, or None. A preset's own keys are reported only if none of them has one."""
    reasons = dict(idle_reasons(situation))
    inherited = {f"{section}.{name}" for section, name in inherited_keys(dict(situation.scenario))}
    if all(reasons[key] for key in inherited & reasons.keys()):
        return reasons
    return {key: reason for key, reason in reasons.items() if reason is None or key not in inherited}


def _replaced_at_once(scenario: Scenario) -> Iterator[str]:
    for key in (key for event in scenario.events if event.round == 0 for key in event.set or ()):
        section, _, name = key.partition(".")
        if section == "options":
            is_own = name in scenario.options
        else:
            is_own = "." not in name and name != "options" and getattr(scenario, section).is_set(name)
        if is_own:
            yield f"the scenario's own {key}{_NO_EFFECT}beside an event that sets it in round 0"


def _overlap(key: str, other: str) -> bool:
    """Whether two dotted keys are the same, or one is a table that holds the other."""
    if other.startswith(f"{LINKS_KEY}."):
        # A warning names the key of a link without its node.
        other = f"{LINKS_KEY}.{other.rpartition('.')[2]}"
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")


def _model_warnings(situation: Situation) -> Iterator[str]:
    radio = situation.scenario.radio
    if radio.powers == "unit" and situation.shares_slots and situation.sends_pilots:
        yield UNIT_POWERS_IN_SHARED_SLOTS
    if not situation.powers_follow_tx and radio.is_set("tx_power_dbm") and situation.scenario.has_downlink:
        yield (
            "radio.tx_power_dbm leaves measured powers as they are, and only tells the downlink rate what they were "
            "measured with. To vary it, give network.path_loss_db in their place"
        )
    if situation.scenario.spectral_efficiency:
        yield from bound_warnings(situation, situation.scenario.spectral_efficiency)
    if situation.scenario.data and situation.radio:
        yield from data_warnings(situation, situation.scenario.data)
    yield from power_warnings(situation)
    real_ns = channel_model(radio).rms_delay_spread_ns
    if real_ns is not None and situation.scenario.network.is_rician:
        yield (
            f"the scattered taps have an RMS delay spread of {real_ns:.3g} ns. The direct path of network.rician_k_db "
            "changes each link's, so there is no metric rms_delay_spread_ns"
        )
    elif real_ns is not None and abs(real_ns / radio.delay_spread_ns - 1) > _NOTABLE_SPREAD_ERROR:
        yield (
            f"radio.delay_spread_ns is {radio.delay_spread_ns:g}, but on samples {radio.sample_ns:.3g} ns apart "
            f"the {radio.profile} profile has an RMS delay spread of {real_ns:.3g} ns"
        )
