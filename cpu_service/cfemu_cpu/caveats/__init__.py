"""The warnings of a run or a sweep: keys that have no effect, and models that do not mean what they seem to."""

from collections.abc import Iterator, Sequence

from cfemu_cpu.caveats.bounds import bound_doubts
from cfemu_cpu.caveats.data import data_doubts
from cfemu_cpu.caveats.effects import idle_reasons
from cfemu_cpu.caveats.paths import path_doubts
from cfemu_cpu.caveats.situation import Situation
from cfemu_cpu.node.schemes import scheme_of
from cfemu_shared.files.overrides import inherited_keys
from cfemu_shared.scenario import Event, Scenario, Scheduler
from cfemu_shared.scenario.scheduler import PilotKind
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.channels import channel_model

_NOTABLE_SPREAD_ERROR = 0.1
_NO_EFFECT = " has no effect "


def warnings_of(scenarios: Sequence[Scenario], radio: bool = True, held: bool = False) -> list[str]:
    """Of one scenario, or of the points of a sweep. There a key is idle only if it acts at no point that sets it.

    `radio` is False for a sweep that sends no pilots. Whoever steps a `held` run may read its options.
    """
    findings = _Findings(radio, held)
    for scenario in scenarios:
        findings.add(Script(scenario), from_round=0)
        findings.doubts |= dict.fromkeys([*_replaced_at_once(scenario), *path_doubts(scenario)])
    return list(findings.idle_throughout.values()) + list(findings.doubts)


def revised_warnings(warnings: list[str], script: Script, event: Event, held: bool) -> list[str]:
    """After a live event: without the keys that it brings to life, and with those that it sets in vain."""
    findings = _Findings(radio=True, held=held)
    findings.add(script, from_round=event.round)
    kept = [text for text in warnings if text.partition(_NO_EFFECT)[0] not in findings.acting]
    since = f", from round {event.round} on" if event.round else ""
    told = {text.partition(_NO_EFFECT)[0] for text in kept}
    in_vain = [
        text + since
        for key, text in findings.idle_throughout.items()
        if key not in told and any(_overlap(key, given) for given in event.set or ())
    ]
    return list(dict.fromkeys([*kept, *in_vain, *findings.doubts]))


class _Findings:
    """Over scenarios, and over the settings that their events bring about."""

    def __init__(self, radio: bool, held: bool) -> None:
        self._radio, self._held = radio, held
        self._pilots: dict[tuple[str, PilotKind], PilotKind] = {}
        self.idle: dict[str, str] = {}
        self.acting: set[str] = set()
        self.doubts: dict[str, None] = {}

    @property
    def idle_throughout(self) -> dict[str, str]:
        return {key: text for key, text in self.idle.items() if key not in self.acting}

    def add(self, script: Script, from_round: int) -> None:
        # A key needs only to know which kinds of event there are, and a run may have a great many.
        kinds = {(e.ap is None, e.target, e.state, e.position_m is None): e for e in script.events}
        for settings in script.stages_from(from_round):
            stage = settings.model_copy(update={"events": list(kinds.values())}) if kinds else settings
            situation = Situation(stage, self._pilot(stage.scheduler), self._radio, self._held)
            for key, reason in _reasons_to_tell(situation).items():
                self._note(key, reason)
            self.doubts |= dict.fromkeys(_doubts(situation))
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
    """Without the idle keys of a preset, which the user did not set, unless the whole preset is idle."""
    reasons = dict(idle_reasons(situation))
    inherited = {f"{section}.{name}" for section, name in inherited_keys(dict(situation.scenario))}
    if all(reasons[key] for key in inherited & reasons.keys()):
        return reasons
    return {key: reason for key, reason in reasons.items() if reason is None or key not in inherited}


def _replaced_at_once(scenario: Scenario) -> Iterator[str]:
    for key in (key for event in scenario.events if event.round == 0 for key in event.set or ()):
        section, _, name = key.partition(".")
        if not name.startswith("options") and getattr(scenario, section).is_set(name):
            yield f"the scenario's own {key}{_NO_EFFECT}beside an event that sets it in round 0"


def _overlap(key: str, other: str) -> bool:
    """Whether they are the same, or one is a table that holds the other."""
    return f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.")


def _doubts(situation: Situation) -> Iterator[str]:
    radio = situation.scenario.radio
    if radio.powers == "unit" and situation.shares_slots and situation.sends_pilots:
        yield (
            "unit powers mean little where APs share training slots: scheduler.threshold_dbm then decides how strong "
            'the pilots of other APs\' UEs are, and so the MSE. Set radio.powers = "absolute"'
        )
    if not situation.powers_follow_tx and radio.is_set("tx_power_dbm") and situation.scenario.spectral_efficiency:
        yield (
            "radio.tx_power_dbm leaves measured powers as they are, and only tells the downlink rate what they were "
            "measured with. To vary it, give network.path_loss_db in their place"
        )
    if situation.scenario.spectral_efficiency:
        yield from bound_doubts(situation, situation.scenario.spectral_efficiency)
    if situation.scenario.data and situation.radio:
        yield from data_doubts(situation, situation.scenario.data)
    real_ns = channel_model(radio).rms_delay_spread_ns
    if real_ns is not None and abs(real_ns / radio.delay_spread_ns - 1) > _NOTABLE_SPREAD_ERROR:
        yield (
            f"radio.delay_spread_ns is {radio.delay_spread_ns:g}, but on samples {radio.sample_ns:.3g} ns apart "
            f"the {radio.profile} profile has an RMS delay spread of {real_ns:.3g} ns"
        )
