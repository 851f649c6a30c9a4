"""The terms of the SINR as the CPU expects them: those of the rates, in a round where all goes as it has planned.

The draws are from the nodes' own model of the taps. That knows the covariances and G, but no timing or carrier error,
no path beyond the prefix, no ageing, and no quantiser of the data.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfemu_cpu.instruments.powers import PowersInForce
from cfemu_cpu.instruments.spectral import TrainedRound
from cfemu_cpu.instruments.spectral.by_ap import MomentsByAp
from cfemu_cpu.instruments.spectral.central import CentralMoments
from cfemu_cpu.instruments.spectral.small_cells import own_estimate_interference, require_one_ap_a_ue
from cfemu_cpu.node.expectation import Expectation
from cfemu_cpu.node.expected import LinkMoments
from cfemu_cpu.node.power.terms import CentralDownlinkTerms, DownlinkTerms, LocalDownlinkTerms, UplinkTerms
from cfemu_shared import limits
from cfemu_shared.arrays import Floats, sums_by_index
from cfemu_shared.chain.moments import Gains, squared
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.links import Grants
from cfemu_shared.scenario import Scenario, SpectralEfficiency
from cfemu_shared.users_code import is_users
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.propagation import full_power_dbm
from cfemu_shared.world.truth import gain_over_noise

_RATES, _DATA = "spectral_efficiency", "data"


@dataclass(frozen=True)
class PlannedRound:
    """Implements `Beliefs`. In `expectation`, every AP holds its part of the plan.

    Each direction has the blocks of [data] if data go that way, and else those of the rates.
    """

    drop: Drop
    expectation: Expectation

    @cached_property
    def ue_limit_mw(self) -> Floats:
        problem = self.expectation.problem
        return np.asarray(10 ** (full_power_dbm(problem.rx_power_dbm, problem.scenario.radio) / 10))

    @property
    def ap_limit_mw(self) -> float:
        return float(10 ** (self.drop.scenario.ap_power_dbm / 10))

    @cached_property
    def uplink(self) -> UplinkTerms:
        """The terms are |E g_kk|² and E|g_ki|² for each mW that is sent, over the noise E‖v_k‖²."""
        scenario = self.drop.scenario
        moments = self._of_the_data if scenario.uplink_data else self._of_the_rates
        if isinstance(moments, MomentsByAp):
            weights = moments.decoding_weights()
            gains = moments.gains(weights)
            noise = sums_by_index(self.expectation.plan.ue, squared(weights) * moments.norm, self._ues)
        else:
            gains, noise = (moments.gains, moments.noise) if moments else self._no_gains
        signal, interference = self._over_the_noise(gains, noise)
        if not scenario.uplink_data and (rates := scenario.spectral_efficiency) and rates.bound == "own-estimate":
            interference = self._in_small_cells(signal)
        return UplinkTerms(signal, interference, np.ones(self._ues), self.ue_limit_mw)

    @cached_property
    def downlink(self) -> DownlinkTerms:
        """By reciprocity, the precoder v_k/√E‖v_k‖² reaches UE i with the gain g_ki, but for the power of i's pilot."""
        scenario, links = self.drop.scenario, self.expectation.plan
        moments = self._of_the_data if scenario.downlink_data else self._of_the_rates
        if not scenario.precodes_centrally:
            by_link = moments.real if isinstance(moments, MomentsByAp) else LinkMoments.zeros(0, 1, self._ues)
            return self._local_downlink(by_link)
        ap_share, (gains, noise) = np.zeros((self._ues, scenario.network.aps)), self._no_gains
        if isinstance(moments, CentralMoments):
            ap_share[links.ue, links.ap], gains, noise = moments.ap_share, moments.gains, moments.noise
        signal, interference = self._over_the_noise(gains, noise)
        return CentralDownlinkTerms(signal, interference.T.copy(), np.ones(self._ues), ap_share, self.ap_limit_mw)

    def _in_small_cells(self, signal: Floats) -> Floats:
        """The interference (K, K) for 1 mW that makes the terms give the mean SINR of the bound `own-estimate`."""
        links, scenario = self.expectation.plan, self.drop.scenario
        require_one_ap_a_ue(links, self.expectation.problem.round)
        gain = gain_over_noise(self.drop, *np.ogrid[: self._ues, : scenario.network.aps]) * self._per_mw[:, None]
        return own_estimate_interference(links, gain, signal)

    def _local_downlink(self, moments: LinkMoments) -> LocalDownlinkTerms:
        links, every = self.expectation.plan, np.arange(len(self.expectation.plan))
        per_mw = _inverse(moments.norm.mean(axis=1))[:, None] * self._per_mw
        coherent = moments.mean * np.sqrt(per_mw)[:, None]
        own = coherent[every, :, links.ue].mean(axis=1)
        # A phase that all of a UE's precoders have in common changes nothing.
        common = np.exp(-1j * np.angle(sums_by_index(links.ue, own, self._ues)))
        coherent[every, :, links.ue] = 0
        gain, scattered = (own * common[links.ue]).real, moments.variance.mean(axis=1) * per_mw
        noise, aps = np.ones(self._ues), self.drop.scenario.network.aps
        return LocalDownlinkTerms(links.ap, links.ue, gain, coherent, scattered, noise, self.ap_limit_mw, aps)

    def _over_the_noise(self, gains: Gains, noise: Floats) -> tuple[Floats, Floats]:
        """The signal (K,) and the interference (K, K) for 1 mW, as means over the band."""
        signal, scale = gains.signal.mean(axis=1), _inverse(noise.mean(axis=1))
        interference = np.maximum(gains.power.mean(axis=1) - np.diag(signal), 0)
        return signal * scale * self._per_mw, interference * scale[:, None] * self._per_mw

    @property
    def _ues(self) -> int:
        return self.drop.scenario.network.ues

    @property
    def _per_mw(self) -> Floats:
        """What takes its full power out of each UE's channels. It is 0 for a UE without a link. Shape (K,)."""
        return np.asarray((np.bincount(self.expectation.plan.ue, minlength=self._ues) > 0) / self.ue_limit_mw)

    @property
    def _no_gains(self) -> tuple[Gains, Floats]:
        return Gains(np.zeros((self._ues, 1)), np.zeros((self._ues, 1, self._ues))), np.zeros((self._ues, 1))

    @cached_property
    def _of_the_rates(self) -> CentralMoments | MomentsByAp | None:
        return self._moments(_RATES)

    @cached_property
    def _of_the_data(self) -> CentralMoments | MomentsByAp | None:
        return self._moments(_DATA)

    def _moments(self, section: str) -> CentralMoments | MomentsByAp | None:
        """The moments at full power, with the blocks of a `section`. None if the plan has no link."""
        if self._ues > limits.POWER_UES:
            raise InputError(
                f"power: the terms of a rule allow at most {limits.POWER_UES:,} UEs, not {self._ues:,}: "
                'use fewer, or the rule "fractional"'
            )
        if not len(plan := self.expectation.plan):
            return None
        scenario, settings = _as_the_cpu_knows_it(self.drop.scenario, section)
        nobody, every_ap = plan.ap[:0], np.arange(scenario.network.aps)
        drop, full = replace(self.drop, scenario=scenario), PowersInForce.full(self._ues)
        trained = TrainedRound(settings, drop, self.expectation, Grants.of(plan), nobody, every_ap, full, True, section)
        try:
            return CentralMoments(trained) if settings.is_central else MomentsByAp(trained)
        except InputError as error:
            if is_users(error) or not str(error).startswith(f"{_RATES}: "):
                raise
            raise InputError(f"power: for the terms of its rule, {str(error).removeprefix(f'{_RATES}: ')}") from None


def _as_the_cpu_knows_it(scenario: Scenario, section: str) -> tuple[Scenario, SpectralEfficiency]:
    """The scenario without the UEs' impairments, and its rates with the blocks of this `section`."""
    rates, fronthaul = scenario.spectral_efficiency or SpectralEfficiency(), scenario.fronthaul
    blocks = {"estimator": scenario.rates_estimator}
    if section == _DATA and (data := scenario.data):
        blocks = {"processing": data.combiner, "processing_at": data.processing_at, "estimator": data.estimator}
        blocks["lsfd"] = data.weighting
        if data.sends_pilots:
            fronthaul = fronthaul.model_copy(update={"report_bits_per_tap": 0})
    settings = rates.model_copy(update=blocks | {"bound": "uatf", "method": "auto"})
    radio = scenario.radio.model_copy(update={"timing_error_samples": 0, "carrier_offset_hz": 0})
    return scenario.model_copy(update={_RATES: settings, "radio": radio, "fronthaul": fronthaul}), settings


def _inverse(values: Floats) -> Floats:
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))
