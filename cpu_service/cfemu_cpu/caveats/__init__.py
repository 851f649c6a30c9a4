"""The warnings of a run or a sweep: keys that have no effect, and models that do not mean what they seem to."""

from collections.abc import Iterator, Sequence

from cfemu_cpu.caveats.data import data_doubts
from cfemu_cpu.caveats.effects import idle_reasons
from cfemu_cpu.caveats.situation import Situation
from cfemu_cpu.node.schemes import scheme_of
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.channels import channel_model

_NOTABLE_SPREAD_ERROR = 0.1


def warnings_of(scenarios: Sequence[Scenario], radio: bool = True, held: bool = False) -> list[str]:
    """Of one scenario, or of the points of a sweep. There a key is idle only if it acts at no point that sets it.

    `radio` is False for a sweep that sends no pilots. Whoever steps a `held` run may read its options.
    """
    schedulers = {(s.scheduler.scheme, s.scheduler.pilot_kind): s.scheduler for s in scenarios}
    pilots = {kind: scheme_of(scheduler).pilot for kind, scheduler in schedulers.items()}
    idle: dict[str, str] = {}
    acting: set[str] = set()
    doubts: list[str] = []
    for scenario in scenarios:
        situation = Situation(scenario, pilots[scenario.scheduler.scheme, scenario.scheduler.pilot_kind], radio, held)
        for key, reason in idle_reasons(situation):
            if reason is None:
                acting.add(key)
            else:
                idle.setdefault(key, f"{key} has no effect {reason}")
        doubts += _doubts(situation)
    return [text for key, text in idle.items() if key not in acting] + list(dict.fromkeys(doubts))


def _doubts(situation: Situation) -> Iterator[str]:
    radio = situation.scenario.radio
    if radio.powers == "unit" and situation.shares_slots and situation.sends_pilots:
        yield (
            "unit powers mean little where APs share training slots: scheduler.threshold_dbm then decides how strong "
            'the pilots of other APs\' UEs are, and so the MSE. Set radio.powers = "absolute"'
        )
    fixed_powers = situation.measured and situation.scenario.network.rx_power_for_tx_dbm is None
    if fixed_powers and radio.is_set("tx_power_dbm") and situation.scenario.spectral_efficiency:
        yield (
            "radio.tx_power_dbm leaves measured powers as they are, and only tells the downlink rate what they were "
            "measured with. To vary it, give network.path_loss_db in their place"
        )
    if situation.scenario.data and situation.radio:
        yield from data_doubts(situation, situation.scenario.data)
    real_ns = channel_model(radio).rms_delay_spread_ns
    if real_ns is not None and abs(real_ns / radio.delay_spread_ns - 1) > _NOTABLE_SPREAD_ERROR:
        yield (
            f"radio.delay_spread_ns is {radio.delay_spread_ns:g}, but on samples {radio.sample_ns:.3g} ns apart "
            f"the {radio.profile} profile has an RMS delay spread of {real_ns:.3g} ns"
        )
