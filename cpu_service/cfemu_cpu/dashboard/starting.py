"""Routes that give the page something to start: presets, schemes, the live network, and scenario files."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from cfemu_cpu.dashboard.reading import Reader, ReadScenario
from cfemu_shared.scenario import PRESETS
from cfemu_shared.scenario.names import installed_names
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES, SCHEME_ENTRY_POINTS

# Small, so that a round takes a fraction of its time on two cores. With few APs for each UE and a modulation that
# the SINR does not saturate, the loss of one AP shows in the throughput.
LIVE_NETWORK: dict[str, Any] = {
    "rounds": "endless",
    "network": {"area_m": 60, "ues": 10, "ap_positions": [[x_m, y_m] for y_m in (15, 45) for x_m in (10, 30, 50)]},
    "radio": {"powers": "absolute", "antennas": 4, "tx_power_dbm": 0},
    "scheduler": {"threshold_dbm": -83},
    "fronthaul": {"topology": "tree", "group_size": 3, "rate_mbps": 1000, "trunk": {"rate_mbps": 2000}},
    "timing": {"round_ms": 200},
    "mobility": {"speed_mps": 1.5},
    "data": {"modulation": "64qam", "symbols": 4, "quantiser": "bfp"},
}

_FILE_BODY = {"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}}


class Choices(BaseModel):
    presets: list[str]
    schemes: list[str] = Field(description="The built-in ones, and those of the packages installed at the CPU.")
    live: dict[str, Any] = Field(description="The scenario of the live network.")


def starting_routes(reader: Reader) -> APIRouter:
    router = APIRouter(prefix="/v1/scenarios")

    @router.get("")
    def choices() -> Choices:
        """What a run can start from."""
        schemes = [*BUILT_IN_SCHEMES, *sorted(installed_names(SCHEME_ENTRY_POINTS) - set(BUILT_IN_SCHEMES))]
        return Choices(presets=list(PRESETS), schemes=schemes, live=LIVE_NETWORK)

    @router.post("/read", response_model=ReadScenario, openapi_extra=_FILE_BODY)
    async def read(
        request: Request,
        name: Annotated[str, Query(max_length=255, description="The file's name, whose ending gives its format.")],
        settings: Annotated[tuple[str, ...], Query(alias="set", description="Each as `section.key=value`.")] = (),
    ) -> Response:
        """Checks a TOML, YAML or JSON scenario, or a saved result. It starts nothing."""
        return Response(await reader.read(request, name, settings), media_type="application/json")

    return router
