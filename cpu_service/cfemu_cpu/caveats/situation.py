"""The facts about a scenario that decide whether a key can act."""

from dataclasses import dataclass

import numpy as np

from cfemu_shared.scenario import Scenario, Transport
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES, PilotKind
from cfemu_shared.world.drop import Site


@dataclass(frozen=True)
class Situation:
    """`pilot` is the kind that the scheme uses. `radio` is False for a sweep that leaves out the training."""

    scenario: Scenario
    pilot: PilotKind
    radio: bool
    held: bool

    @property
    def own_scheme(self) -> bool:
        return self.scenario.scheduler.scheme not in BUILT_IN_SCHEMES

    @property
    def sends_pilots(self) -> bool:
        return self.radio or self.scenario.spectral_efficiency is not None

    @property
    def shares_slots(self) -> bool:
        return self.pilot == "pool" or self.scenario.scheduler.symbol_reuse == "colouring"

    @property
    def measured(self) -> bool:
        return self.scenario.network.rx_power_dbm is not None

    @property
    def thermal_noise(self) -> bool:
        return self.scenario.radio.powers == "absolute" and self.scenario.radio.noise_dbm is None

    @property
    def draws_taps(self) -> bool:
        return self.scenario.radio.profile == "uniform" and self.scenario.network.taps is None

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
    def draws_positions(self) -> bool:
        """Of nodes or of waypoints."""
        network, mobility = self.scenario.network, self.scenario.mobility
        traced_ues = {row[1] for row in mobility.trace or []} if mobility else set()
        ues_are_placed = network.ue_positions is not None or len(traced_ues) == network.ues
        return network.ap_positions is None or not ues_are_placed or (self.moves and not self.traced)

    @property
    def may_need_monte_carlo(self) -> bool:
        """With mobility or a user's scheme, a UE may come to send two pilots in one slot."""
        scenario, radio = self.scenario, self.scenario.radio
        impaired = bool(np.any(radio.timing_error_samples) or np.any(radio.carrier_offset_hz))
        asked = scenario.spectral_efficiency is not None and scenario.spectral_efficiency.method == "monte-carlo"
        model = Site(scenario).model
        odd_channels = not model.has_independent_taps or model.longest_channel > radio.cyclic_prefix
        return asked or impaired or odd_channels or self.evolves or self.own_scheme

    def transports(self, section: Transport) -> list[Transport]:
        """The settings that hold for some AP."""
        common = [section] if len(section.per_ap) < self.scenario.network.aps else []
        return [*common, *map(section.overridden, section.per_ap)]
