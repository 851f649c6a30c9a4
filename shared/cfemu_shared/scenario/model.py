"""The whole scenario, the rules that span its sections, and the presets."""

from typing import Any, Self

from pydantic import Field, ValidationError, model_validator

from cfemu_shared import limits
from cfemu_shared.problems import input_error
from cfemu_shared.scenario.network import Mobility, Network
from cfemu_shared.scenario.radio import Radio, SpectralEfficiency
from cfemu_shared.scenario.scheduler import Scheduler
from cfemu_shared.scenario.section import Section, broken_rule
from cfemu_shared.scenario.transport import Control, Event, Fronthaul, Timing

PRESETS: dict[str, dict[str, Any]] = {
    "paper": {},
    # The exponent that the paper states does not give its results table; this one does.
    "paper-fitted": {"radio": {"path_loss_exponent": 2.7}},
}


class Scenario(Section):
    """Everything that a result depends on. The defaults are the paper's parameters."""

    seed: int = Field(1, ge=0, lt=2**63, description="Seed of every random draw.")
    rounds: int = Field(
        1, ge=1, le=limits.ROUNDS, description="Without [mobility], each round is a new, independent drop."
    )
    network: Network = Network()
    radio: Radio = Radio()
    scheduler: Scheduler = Scheduler()
    control: Control = Control()
    fronthaul: Fronthaul = Fronthaul()
    timing: Timing = Timing()
    mobility: Mobility | None = None
    spectral_efficiency: SpectralEfficiency | None = None
    events: list[Event] = Field([], max_length=100_000)

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.network.ues * self.network.aps * self.rounds > limits.UES_TIMES_APS_TIMES_ROUNDS:
            most = limits.UES_TIMES_APS_TIMES_ROUNDS
            raise broken_rule("rounds", f"ues × aps × rounds must be at most {most:,}")
        if self.network.aps * self.radio.antennas * self.radio.pilot_samples > limits.RECEIVED_SAMPLES:
            raise broken_rule(
                "radio.subcarriers",
                f"aps × antennas × symbols × (subcarriers + cyclic_prefix) must be at most {limits.RECEIVED_SAMPLES:,}",
            )
        return self

    @model_validator(mode="after")
    def _names_existing_nodes(self) -> Self:
        ues, aps = self.network.ues, self.network.aps
        for key, named in (
            ("control.per_ap", [entry.ap for entry in self.control.per_ap]),
            ("fronthaul.per_ap", [entry.ap for entry in self.fronthaul.per_ap]),
            ("events", [event.ap for event in self.events]),
        ):
            for index, ap in enumerate(named):
                if ap >= aps:
                    raise broken_rule(f"{key}[{index}].ap", f"must be below network.aps ({aps}), not {ap}")
        for key in ("timing_error_samples", "carrier_offset_hz"):
            values = getattr(self.radio, key)
            if isinstance(values, list) and len(values) != ues:
                raise broken_rule(f"radio.{key}", f"needs one entry for each of {ues} UEs, not {len(values)}")
        last = max(row[1] for row in self.mobility.trace) if self.mobility and self.mobility.trace else 0
        if last >= ues:
            raise broken_rule("mobility.trace", f"moves UE {last:g}, but network.ues is {ues}")
        return self

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        moving = self.mobility is not None and (self.mobility.speed_mps > 0 or self.mobility.trace)
        if moving and self.network.rx_power_dbm:
            raise broken_rule(
                "mobility.speed_mps", "must be 0, with no trace: network.rx_power_dbm cannot follow movement"
            )
        if self.mobility is None and self.scheduler.update_every > 1:
            raise broken_rule("scheduler.update_every", "needs [mobility]: without it each round is a new drop")
        if self.network.taps and self.radio.profile != "uniform":
            raise broken_rule("network.taps", 'needs radio.profile = "uniform": other profiles set G')
        if self.spectral_efficiency and self.radio.powers != "absolute":
            raise broken_rule("radio.powers", 'must be "absolute" for [spectral_efficiency]')
        return self

    @model_validator(mode="after")
    def _powers_follow_the_transmit_power(self) -> Self:
        # The model is frozen, but nobody has seen it yet.
        self.__dict__["network"] = self.network.at_tx_power(self.radio.tx_power_dbm)
        return self


def parse_scenario(values: Any) -> Scenario:
    """Validates plain data. Raises `InputError`, naming each bad key, its rule and the nearest known key."""
    try:
        return Scenario.model_validate(values)
    except ValidationError as error:
        raise input_error(error.errors(), Scenario) from None
