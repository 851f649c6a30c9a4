"""From all that happened in a round to its record."""

import numpy as np

from cfemu_cpu.instruments import measures
from cfemu_cpu.instruments.data import Carried, add_data
from cfemu_cpu.instruments.halves import FirstHalf, SecondHalf
from cfemu_cpu.instruments.pcap import keep_packets
from cfemu_cpu.instruments.planned import plan_metrics
from cfemu_cpu.instruments.record import Capture, Record, Soundings
from cfemu_cpu.instruments.spectral import TrainedRound, spectral_efficiency
from cfemu_cpu.node.planner import Planner
from cfemu_shared.arrays import Ints, distinct, percentile, split_key
from cfemu_shared.phy.pilots import energy_shares
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.protocol.ap import Report, Training
from cfemu_shared.protocol.messages import Kind, Tally, Tries
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Data, Scenario, SpectralEfficiency
from cfemu_shared.world.propagation import noise_variance


class Recorder:
    """Measures a round. `scenario` is as it holds in that round."""

    def __init__(self, scenario: Scenario, planner: Planner, capture: Capture) -> None:
        self._scenario, self._planner, self._capture = scenario, planner, capture

    def measure(self, first: FirstHalf, second: SecondHalf, carried: Carried | None) -> Record:
        scenario, layout = self._scenario, self._planner.layout
        plan, views = first.decision.plan.links, first.views
        record = Record(first.round, plan_metrics(first.decision, self._planner, first.drop))
        record.keep("links", ue=plan.ue, ap=plan.ap, taps=plan.taps, offset=plan.offset, slot=plan.slot)
        if second.training is not None and second.report is not None:
            self._add_errors(record, first, second.training, second.report, second.heard_from)
            self._add_captures(record, first, second.training, second.report)
        rx_power_dbm = first.drop.rx_power_dbm[plan.ue, plan.ap]
        record.keep("links", rx_power_dbm=rx_power_dbm, state=measures.link_states(plan, views))
        connections = np.bincount(plan.ue, minlength=scenario.network.ues)
        record.keep("ues", ue=np.arange(len(connections)), connectivity=connections)
        self._add_working_links(record, first)
        record.metrics |= measures.channel(first.drop.model) | measures.disagreement(plan, views)
        record.metrics["reports_missing"] = scenario.network.aps - len(second.heard_from)
        down, up = Tally.of(first.pushed), Tally.of(second.reported)
        record.metrics |= measures.signalling(scenario, layout, views, down, up)
        if scenario.spectral_efficiency:
            self._add_spectral_efficiency(record, first, second, scenario.spectral_efficiency)
        if scenario.data and carried:
            self._add_data(record, first, carried, scenario.data)
        if self._capture.trace:
            tries = Tries.concat([first.pushed, views.tries or Tries.empty(), second.reported])
            on_control = np.isin(tries.kind, (Kind.GRANT, Kind.RELEASE))
            record.keep("trace", tries, ack_bits=np.where(on_control, layout.release, layout.header))
        return record

    def _add_errors(self, record: Record, first: FirstHalf, training: Training, report: Report, heard: Ints) -> None:
        """Of the planned links, NaN where no estimate reached the CPU."""
        plan, listening, errors = first.decision.plan.links, first.listening, report.errors.of_aps(heard)
        gain = training.channels.look_up(listening, training.channels.gain, missing=np.nan)
        expected = noise_variance(self._scenario.radio) * noise_gain(listening.taps, self._planner.waveform) / gain
        mse = errors.look_up(plan, errors.mse, missing=np.nan)
        theory = listening.look_up(plan, expected, missing=np.nan)
        record.metrics |= measures.estimation(mse, theory)
        record.keep("links", mse=mse, mse_theory=theory)

    def _add_working_links(self, record: Record, first: FirstHalf) -> None:
        working = measures.working_links(first.listening, first.views.grants)
        connections = np.bincount(working.ue, minlength=self._scenario.network.ues)
        record.keep("links", working=working.has(first.decision.plan.links))
        record.keep("ues", working_connectivity=connections)
        record.metrics |= measures.working(connections)
        record.metrics |= {"aps_down": len(first.outages.ap), "ues_down": len(first.outages.ue)}

    def _add_spectral_efficiency(
        self, record: Record, first: FirstHalf, second: SecondHalf, settings: SpectralEfficiency
    ) -> None:
        grants, cut_off = first.views.grants, first.outages.fronthaul
        trained = TrainedRound(settings, first.drop, second.expectation, grants, cut_off, second.heard_from)
        per_ue = spectral_efficiency(trained, self._planner.training_symbols(first.decision.plan.ap_slots))
        for name, values in zip(("se_uplink", "se_downlink"), per_ue, strict=True):
            record.keep("ues", None, **{name: values})
            record.metrics |= {f"{name}_avg": float(values.mean()), f"{name}_p5": percentile(values, 5)}

    def _add_data(self, record: Record, first: FirstHalf, carried: Carried, settings: Data) -> None:
        senders, is_viewed = distinct(first.views.grants.ue), first.round < self._capture.view_rounds
        add_data(record, carried, senders, self._scenario, settings, is_viewed)
        if self._capture.trace:
            record.keep("packets", ap=carried.offer.aps, bits=carried.offer.bits, **carried.packets._asdict())
        if self._capture.pcap:
            keep_packets(record, carried, self._scenario)

    def _add_captures(self, record: Record, first: FirstHalf, training: Training, report: Report) -> None:
        radio, drop = self._scenario.radio, first.drop
        if training.cir_taps:
            record.soundings = Soundings(
                cir_taps=training.cir_taps,
                listening=first.listening,
                channels=LinkTable.of(training.channels),
                true_cirs=report.true_cirs,
                estimated_cirs=report.estimated_cirs,
                iq=report.iq,
                energy_shares=energy_shares(first.views.grants, self._scenario).tolist(),
            )
        if self._capture.iq:
            ap, slot = split_key(first.listening.observations)
            samples = np.frombuffer(report.iq, "<c8").reshape(-1, radio.antennas, radio.pilot_samples)
            record.keep("iq", ap=ap, slot=slot, samples=samples)
        if training.profiles:
            ap, slot = split_key(first.listening.observations)
            power_db = np.frombuffer(report.profiles, np.int8).reshape(-1, radio.subcarriers)
            record.keep("profiles", ap=ap, slot=slot, power_db=power_db)
            record.keep("allocation", first.listening)
            record.keep("grants", first.views.grants)
            positions_m = {"ap": drop.ap_positions_m, "ue": drop.ue_positions_m}
            record.keep("positions_m", None, **{k: v[:, :2].astype(np.float32) for k, v in positions_m.items()})
