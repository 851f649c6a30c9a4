"""Routes that give the page something to start: presets, schemes, the live network, and scenario files."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from cfemu_cpu.dashboard.settings import single_values
from cfemu_cpu.dashboard.uploads import uploaded_scenario
from cfemu_shared.errors import InputError
from cfemu_shared.problems import encodable
from cfemu_shared.scenario import PRESETS
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES, installed_names

# Small, so that a round takes a fraction of its time on two cores. With few APs for each UE and a modulation that
# the SINR does not saturate, the loss of one AP shows in the throughput.
LIVE_NETWORK: dict[str, Any] = {
    "rounds": "endless",
    "network": {"area_m": 60, "ues": 10, "ap_positions": [[x_m, y_m] for y_m in (15, 45) for x_m in (10, 30, 50)]},
    "radio": {"powers": "absolute", "antennas": 4, "tx_power_dbm": 0},
    "scheduler": {"threshold_dbm": -83},
    "timing": {"round_ms": 200},
    "mobility": {"speed_mps": 1.5},
    "data": {"modulation": "64qam", "symbols": 4, "quantiser": "bfp"},
}

_FILE_BODY = {"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}}


class Choices(BaseModel):
    presets: list[str]
    schemes: list[str] = Field(description="The built-in ones, and those of the packages installed at the CPU.")
    live: dict[str, Any] = Field(description="The scenario of the live network.")


class ReadScenario(BaseModel):
    """All in text, since a number of JavaScript would round a long seed."""

    scenario_json: str = Field(description="The body for `POST /v1/runs`.")
    settings: dict[str, str] = Field(description="Its single values, by dotted key.")


def starting_routes() -> APIRouter:
    router = APIRouter(prefix="/v1/scenarios")

    @router.get("")
    def choices() -> Choices:
        """What a run can start from."""
        schemes = [*BUILT_IN_SCHEMES, *sorted(installed_names() - set(BUILT_IN_SCHEMES))]
        return Choices(presets=list(PRESETS), schemes=schemes, live=LIVE_NETWORK)

    @router.post("/read", openapi_extra=_FILE_BODY)
    async def read(
        request: Request,
        name: Annotated[str, Query(max_length=255, description="The file's name, whose ending gives its format.")],
        settings: Annotated[tuple[str, ...], Query(alias="set", description="Each as `section.key=value`.")] = (),
    ) -> ReadScenario:
        """Checks a TOML, YAML or JSON scenario, or a saved result. It starts nothing."""
        return await asyncio.to_thread(_read, await request.body(), name, settings)

    return router


def _read(data: bytes, name: str, settings: tuple[str, ...]) -> ReadScenario:
    try:
        scenario = uploaded_scenario(data, name, settings)
    except InputError as error:
        # It may quote a key of the file, and JSON can spell a lone surrogate, which no answer could hold.
        raise InputError(encodable(str(error)), error.problems) from None
    texts = {key: _as_typed(value) for key, value in single_values(scenario).items()}
    return ReadScenario(scenario_json=scenario.model_dump_json(exclude_defaults=True), settings=texts)


def _as_typed(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
