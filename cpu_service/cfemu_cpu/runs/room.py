"""Refuses a run whose rounds the store has no room for."""

import asyncio
from contextlib import suppress

from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.runs.services import Services
from cfemu_cpu.store import forecast
from cfemu_cpu.store.errors import StoreError
from cfemu_cpu.workers.player import Player
from cfemu_shared.errors import CfemuError
from cfemu_shared.scenario import Scenario
from cfemu_shared.sizes import size_text

# The time limit of the forecast, for which the client waits.
_FORECAST_S = 10


async def require_room(scenario: Scenario, capture: Capture, services: Services) -> None:
    database, rounds = services.store.database, forecast.kept_rounds(scenario)
    await asyncio.to_thread(database.require_room, 0)
    room_bytes = await asyncio.to_thread(lambda: database.room_bytes)
    if forecast.run_bytes(scenario, capture, forecast.most_round_bytes(scenario, capture)) <= room_bytes:
        return
    round_bytes = forecast.LEAST_ROUND_BYTES
    # If no plan can be made, the run itself will say why.
    with suppress(CfemuError, TimeoutError, RuntimeError):
        async with asyncio.timeout(_FORECAST_S):
            round_bytes = await services.workers.call("", Player.round_bytes, scenario, capture)
    if (needed_bytes := forecast.run_bytes(scenario, capture, round_bytes)) > room_bytes:
        raise StoreError(
            f"the run does not fit into the store: {rounds:,} rounds need about "
            f"{size_text(needed_bytes)}, and there is room for {size_text(room_bytes)}. "
            "Set fewer rounds or keep_rounds, delete runs, or free some space on the store's disk"
        )
