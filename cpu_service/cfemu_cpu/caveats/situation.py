"""The facts about a scenario that decide whether a key can act."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_shared.scenario import Scenario, Transport
from cfemu_shared.scenario.blocks import BUILT_IN
from cfemu_shared.scenario.code import outside_deciders
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES, PilotKind
from cfemu_shared.world.drop import Site


@dataclass(frozen=True)
class Situation:
    """A scenario, and how it is run. `pilot` is its scheme's kind. `radio` is False for a sweep with no training."""

    scenario: Scenario
    pilot: PilotKind
    radio: bool
    paused: bool

    @property
    def own_scheme(self) -> bool:
        return self.scenario.scheduler.scheme not in BUILT_IN_SCHEMES

    @property
    def is_stepped(self) -> bool:
        """Whether someone outside the CPU sees each problem. On services, a function does that in a paused run."""
        return self.paused or bool(outside_deciders(self.scenario))

    @property
    def has_data_terms(self) -> bool:
        """Whether a power rule works on the terms of the data's combiners, even if no data are sent."""
        return self.has_uplink_data_terms or bool(self.scenario.downlink_data and self.scenario.plans_downlink_powers)

    @property
    def has_uplink_data_terms(self) -> bool:
        return self.scenario.uplink_data is not None and self.scenario.power.uplink not in ("full", "fractional")

    @property
    def sends_pilots(self) -> bool:
        rates, data = self.scenario.spectral_efficiency, self.scenario.data
        is_modelled = rates is not None or self.has_data_terms
        return self.radio or is_modelled or (data is not None and data.has_variable_pilot_bits)

    @property
    def shares_slots(self) -> bool:
        return self.pilot == "pool" or self.scenario.scheduler.symbol_reuse == "colouring"

    @property
    def measured(self) -> bool:
        return self.scenario.network.powers_key is not None

    @property
    def has_paths(self) -> bool:
        return self.scenario.network.paths is not None

    @property
    def powers_follow_tx(self) -> bool:
        """Whether the received powers change with the transmit power."""
        return not self.measured or self.has_paths or self.scenario.network.rx_power_for_tx_dbm is not None

    @property
    def thermal_noise(self) -> bool:
        radio = self.scenario.radio
        return (radio.powers == "absolute" or self.is_greedy) and radio.noise_dbm is None

    @property
    def is_greedy(self) -> bool:
        """Whether pilots are assigned greedily, by the UEs' rates, which depend on the noise and the antennas."""
        return (self.scenario.scheduler.scheme, self.scenario.scheduler.pilot_assignment) == ("pool", "greedy")

    @property
    def uses_mask(self) -> bool:
        return self.pilot != "pool" or self.own_scheme or self.scenario.scheduler.uses_knapsack

    @property
    def uses_places(self) -> bool:
        """Whether the fading depends on the direction or the length of a link."""
        scenario = self.scenario
        return (scenario.needs_directions or scenario.network.rician_k_db == "distance") and self.sends_pilots

    @property
    def has_ap_heights(self) -> bool:
        positions = self.scenario.network.ap_positions
        return positions is not None and len(positions[0]) == 3

    @property
    def draws_taps(self) -> bool:
        return self.scenario.radio.profile == "uniform" and self.scenario.network.taps is None and not self.has_paths

    @property
    def evolves(self) -> bool:
        return self.scenario.mobility is not None and self.scenario.rounds > 1

    @property
    def traced(self) -> bool:
        return self.scenario.mobility is not None and self.scenario.mobility.trace is not None

    @property
    def moves(self) -> bool:
        mobility = self.scenario.mobility
        return mobility is not None and (self.traced or mobility.speed_mps > 0)

    @property
    def ages_by_speed(self) -> bool:
        return self.scenario.data is not None and self.scenario.radio.doppler_hz == "speed"

    @property
    def data_age(self) -> bool:
        """Whether Doppler changes the channels while data are sent."""
        if self.scenario.data is None or not self.radio:
            return False
        return self.moves if self.ages_by_speed else bool(self.scenario.radio.doppler_hz)

    @property
    def channels_change(self) -> bool:
        """Whether Doppler or a carrier offset changes the channels while data are sent."""
        return self.data_age or bool(np.any(self.scenario.radio.carrier_offset_hz))

    @property
    def draws_positions(self) -> bool:
        """Whether any node's position or any waypoint is drawn at random."""
        network, mobility = self.scenario.network, self.scenario.mobility
        traced_ues = {row[1] for row in mobility.trace or []} if mobility else set()
        ues_are_placed = network.ue_positions is not None or len(traced_ues) == network.ues
        return network.ap_positions is None or not ues_are_placed or (self.moves and not self.traced)

    @property
    def may_need_monte_carlo(self) -> bool:
        """Whether the rates, the terms of a power rule or the precoders may take `spectral_efficiency.draws`."""
        scenario, radio = self.scenario, self.scenario.radio
        settings = scenario.spectral_efficiency
        asked = settings is not None and (
            settings.method == "monte-carlo"
            or settings.processing != "mr"
            or scenario.rates_estimator not in BUILT_IN["estimator"]
        )
        data = scenario.data
        if data and (self.has_data_terms or (data.has_downlink and data.precoder_draws is None)):
            asked = asked or not data.has_linear_combiner
        odd_combs = self.pilot == "comb" and radio.subcarriers % (radio.subcarriers // radio.cyclic_prefix) > 0
        coloured_noise = odd_combs and not scenario.has_plain_mr
        return asked or coloured_noise or self.may_lack_closed_form

    @property
    def may_lack_closed_form(self) -> bool:
        """Whether the received taps may have no known distribution, as when a UE sends two pilots in a slot."""
        radio, model = self.scenario.radio, Site(self.scenario).model
        impaired = bool(np.any(radio.timing_error_samples) or np.any(radio.carrier_offset_hz))
        odd_channels = (
            not (model.gaussian_taps and model.gaussian_taps.are_independent)
            or model.longest_channel > radio.cyclic_prefix
        )
        return impaired or odd_channels or self.evolves or self.own_scheme

    @cached_property
    def fronthaul_paths(self) -> list[Transport]:
        """What the different ways from the APs to the CPU amount to."""
        return self.scenario.wiring.paths()
