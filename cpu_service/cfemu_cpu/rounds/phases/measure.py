"""Phase 9: the instruments turn all that happened in the round into its record of metrics and rows."""

import numpy as np

from cfemu_cpu.instruments import measures
from cfemu_cpu.instruments.data import Carried, add_data, data_soundings
from cfemu_cpu.instruments.downlink import add_downlink
from cfemu_cpu.instruments.fronthaul import add_fronthaul
from cfemu_cpu.instruments.hops import keep_attempts, keep_hops
from cfemu_cpu.instruments.pcap import keep_downlink_packets, keep_uplink_packets
from cfemu_cpu.instruments.planned import plan_metrics
from cfemu_cpu.instruments.powers import power_signalling
from cfemu_cpu.instruments.record import Record, Soundings
from cfemu_cpu.instruments.spectral import TrainedRound, spectral_efficiency
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared import progress
from cfemu_shared.arrays import distinct, percentile, split_key
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.protocol.ap import Report, Training
from cfemu_shared.protocol.messages import Attempts, Kind
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Data, SpectralEfficiency
from cfemu_shared.world.propagation import noise_variance


async def play(state: RoundState, testbed: Testbed) -> None:
    scenario, plan = state.scenario, state.decision.plan.links
    state.record = Record(state.index, plan_metrics(state.decision, state.planner, state.drop))
    state.record.keep("links", ue=plan.ue, ap=plan.ap, taps=plan.taps, offset=plan.offset, slot=plan.slot)
    if state.training is not None and state.report is not None:
        _add_errors(state, state.training, state.report)
        _add_captures(state, state.training, state.report)
    _add_links(state)
    _add_signalling(state)
    if scenario.spectral_efficiency:
        _add_rates(state, scenario.spectral_efficiency)
    if scenario.data and state.carried:
        _add_data(state, state.carried, scenario.data)
    up, down = state.way_up, state.delivered.block if state.delivered else None
    add_fronthaul(state.record, state.network, state.pushed, state.reported, up, down, scenario)
    if scenario.data and state.delivered:
        is_viewed = state.index < state.capture.view_rounds
        add_downlink(state.record, state.delivered, scenario, scenario.data, state.training_symbols, is_viewed)
    if scenario.has_data_powers:
        _add_powers(state)
    if state.capture.pcap and up:
        keep_uplink_packets(state.record, up, state.uplink, state.expectation.windows.observations, scenario)
    if state.capture.pcap and state.delivered:
        keep_downlink_packets(state.record, state.delivered, state.training_symbols, scenario)
    if state.capture.trace:
        granted = state.views.tries or Attempts.empty()
        keep_attempts(state.record, state.network, state.planner.layout, state.pushed, granted, state.reported)
        blocks = [block for block in (up if state.carried else None, down) if block]
        keep_hops(state.record, state.network, state.pushed, state.reported, blocks)


def dry_run(state: RoundState) -> None:
    """The rates refuse what they cannot do before they first report progress."""
    if settings := state.scenario.spectral_efficiency:
        progress.begin_only(lambda: spectral_efficiency(_trained(state, settings), state.training_symbols))


def _add_errors(state: RoundState, training: Training, report: Report) -> None:
    """The MSE of each planned link, and what noise alone would give. NaN where no estimate reached the CPU."""
    plan, listening, errors = state.decision.plan.links, state.listening, report.errors.of_aps(state.heard_from)
    gain = training.channels.look_up(listening, training.channels.gain, missing=np.nan)
    expected = noise_variance(state.scenario.radio) * noise_gain(listening.taps, state.planner.waveform) / gain
    mse = errors.look_up(plan, errors.mse, missing=np.nan)
    theory = listening.look_up(plan, expected, missing=np.nan)
    state.record.metrics |= measures.estimation(mse, theory)
    state.record.keep("links", mse=mse, mse_theory=theory)


def _add_links(state: RoundState) -> None:
    """The planned links, and those that work: their AP is up, and their UE holds its offset."""
    record, plan, ues = state.record, state.decision.plan.links, state.scenario.network.ues
    working = measures.working_links(state.listening, state.views.grants)
    planned_aps, working_aps = (np.bincount(links.ue, minlength=ues) for links in (plan, working))
    rx_power_dbm, link_states = state.drop.rx_power_dbm[plan.ue, plan.ap], measures.link_states(plan, state.views)
    record.keep("links", rx_power_dbm=rx_power_dbm, state=link_states)
    record.keep("ues", ue=np.arange(ues), connectivity=planned_aps)
    record.keep("links", working=working.has(plan))
    record.keep("ues", working_connectivity=working_aps)
    record.metrics |= measures.working(working_aps)
    record.metrics |= {"aps_down": len(state.outages.ap), "ues_down": len(state.outages.ue)}
    record.metrics |= measures.channel(state.drop.model) | measures.disagreement(plan, state.views)


def _add_signalling(state: RoundState) -> None:
    metrics, down, up = state.record.metrics, state.pushed.tally(Kind.ALLOCATION), state.reported.tally(Kind.REPORT)
    metrics["reports_missing"] = state.scenario.network.aps - len(state.heard_from)
    metrics |= measures.signalling(state.scenario, state.planner.layout, state.views, down, up)


def _trained(state: RoundState, settings: SpectralEfficiency) -> TrainedRound:
    grants, cut_off = state.views.grants, state.network.cut_off
    return TrainedRound(settings, state.drop, state.expectation, grants, cut_off, state.heard_from, state.powers)


def _add_rates(state: RoundState, settings: SpectralEfficiency) -> None:
    record, trained = state.record, _trained(state, settings)
    rates = spectral_efficiency(trained, state.training_symbols)
    for name, per_ue in (("se_uplink", rates.uplink), ("se_downlink", rates.downlink)):
        record.keep("ues", None, **{name: per_ue})
        record.metrics |= {f"{name}_avg": float(per_ue.mean()), f"{name}_p5": percentile(per_ue, 5)}
    record.metrics |= {"se_uplink_min": float(rates.uplink.min()), "se_downlink_min": float(rates.downlink.min())}
    spent = trained.links.look_up(state.decision.plan.links, rates.spent, missing=0.0)
    record.keep("links", downlink_power_mw=spent * 10 ** (settings.ap_power_dbm / 10))


def _add_powers(state: RoundState) -> None:
    """A UE without a grant sends no data, and so has the power 0."""
    record, powers, decision = state.record, state.powers, state.decision
    if state.scenario.has_uplink:
        has_grant = np.bincount(state.views.grants.ue, minlength=len(powers.at_ues)) > 0
        tx_power_mw = has_grant * powers.at_ues * state.beliefs.ue_limit_mw
        record.keep("ues", tx_power_mw=tx_power_mw)
        record.metrics["tx_power_avg_mw"] = float(tx_power_mw[has_grant].mean()) if has_grant.any() else None
    record.metrics |= power_signalling(state.views.tally, state.planner.layout, state.downlink_power_bits)
    record.metrics["stale_powers"] = powers.stale(distinct(decision.plan.links.ue))
    record.metrics["power_unconverged"] = powers.plan.unconverged * decision.updated


def _add_data(state: RoundState, carried: Carried, settings: Data) -> None:
    record, capture, granted = state.record, state.capture, distinct(state.views.grants.ue)
    senders, is_viewed = granted[state.powers.at_ues[granted] > 0], state.index < capture.view_rounds
    add_data(record, carried, senders, state.scenario, settings, is_viewed)
    if record.soundings:
        record.soundings.data = data_soundings(carried, senders, state.uplink.iq)


def _add_captures(state: RoundState, training: Training, report: Report) -> None:
    """The channels, samples and delay profiles that the `training` asked for."""
    record, radio, listening = state.record, state.scenario.radio, state.listening
    if training.cir_taps:
        record.soundings = Soundings(
            cir_taps=training.cir_taps,
            listening=listening,
            channels=LinkTable.of(training.channels),
            true_cirs=report.true_cirs,
            estimated_cirs=report.estimated_cirs,
            iq=report.iq,
            energy_shares=energy_shares(state.views.grants, state.scenario).tolist(),
        )
    if state.capture.iq:
        ap, slot = split_key(listening.observations)
        samples = np.frombuffer(report.iq, "<c8").reshape(-1, radio.antennas, radio.pilot_samples)
        record.keep("iq", ap=ap, slot=slot, samples=samples)
    if training.profiles:
        ap, slot = split_key(listening.observations)
        power_db = np.frombuffer(report.profiles, np.int8).reshape(-1, radio.subcarriers)
        record.keep("profiles", ap=ap, slot=slot, power_db=power_db)
        record.keep("allocation", listening)
        record.keep("grants", state.views.grants)
        positions_m = {"ap": state.drop.ap_positions_m, "ue": state.drop.ue_positions_m}
        record.keep("positions_m", None, **{k: v[:, :2].astype(np.float32) for k, v in positions_m.items()})
