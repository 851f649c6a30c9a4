"""The terms of the SINR as JSON, for a power rule in any language. The classes in `terms` explain each field."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.node.power.terms import CentralDownlinkTerms, LocalDownlinkTerms, PowerProblem, UplinkTerms
from cfemu_cpu.node.problem_json import ScheduleJson


class UplinkTermsJson(BaseModel):
    """SINR = q·signal/(interference·q + noise), with q ≤ limit_mw."""

    signal: list[float]
    interference: list[list[float]]
    noise: list[float]
    limit_mw: list[float]

    def to_terms(self) -> UplinkTerms:
        return UplinkTerms(**_arrays(self))


class CentralTermsJson(BaseModel):
    """SINR = ρ·signal/(interference·ρ + noise), with ρ·ap_share ≤ limit_mw at each AP."""

    signal: list[float]
    interference: list[list[float]]
    noise: list[float]
    ap_share: list[list[float]] = Field(description="K×L.")
    limit_mw: float

    def to_terms(self) -> CentralDownlinkTerms:
        return CentralDownlinkTerms(**_arrays(self))


class LocalTermsJson(BaseModel):
    """The terms of each link, in the order of the schedule."""

    ap: list[int]
    ue: list[int]
    gain: list[float]
    coherent_real: list[list[list[float]]] = Field(description="Links × subcarriers × K.")
    coherent_imag: list[list[list[float]]]
    scattered: list[list[float]] = Field(description="Links × K.")
    noise: list[float]
    limit_mw: float
    aps: int

    def to_terms(self) -> LocalDownlinkTerms:
        fields = _arrays(self)
        fields["coherent"] = fields.pop("coherent_real") + 1j * fields.pop("coherent_imag")
        if not self.ap:
            # An empty list has no shape.
            none, ues = np.zeros(0, dtype=np.int64), len(self.noise)
            fields |= {
                "ap": none,
                "ue": none,
                "coherent": np.zeros((0, 1, ues), complex),
                "scattered": np.zeros((0, ues)),
            }
        return LocalDownlinkTerms(**fields)


class PowerProblemJson(BaseModel):
    """The links that the CPU would plan in `round`, and the SINR's terms as it expects them."""

    round: int
    schedule: ScheduleJson
    uplink: UplinkTermsJson | None
    downlink: CentralTermsJson | LocalTermsJson | None

    @classmethod
    def of(cls, round_index: int, problem: PowerProblem) -> Self:
        directions = {"uplink": problem.uplink, "downlink": problem.downlink}
        terms = {name: _lists(asdict(each)) if each else None for name, each in directions.items()}
        return cls.model_validate(terms | {"round": round_index, "schedule": ScheduleJson.of(problem.schedule)})

    def to_problem(self) -> PowerProblem:
        uplink = self.uplink.to_terms() if self.uplink else None
        return PowerProblem(self.schedule.to_schedule(), uplink, self.downlink.to_terms() if self.downlink else None)


def _lists(fields: dict[str, Any]) -> dict[str, Any]:
    if (coherent := fields.pop("coherent", None)) is not None:
        fields |= {"coherent_real": coherent.real, "coherent_imag": coherent.imag}
    return {name: np.asarray(value).tolist() for name, value in fields.items()}


def _arrays(terms: BaseModel) -> dict[str, Any]:
    return {name: np.array(value) if isinstance(value, list) else value for name, value in terms}
