"""Routes that give the dashboard a run in pieces that are small enough to draw."""

from functools import lru_cache
from typing import Annotated, Literal

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from cfemu_cpu.api.downloads import RoundIndex, save_as
from cfemu_cpu.dashboard.data import ConstellationView, DataSetup, constellation_view, data_directions, data_setup
from cfemu_cpu.dashboard.network import NetworkView, network_view
from cfemu_cpu.dashboard.profile import ProfileView, profile_view
from cfemu_cpu.dashboard.reading import Reader
from cfemu_cpu.dashboard.series import MOST_POINTS, Series, series_of
from cfemu_cpu.dashboard.settings import Settings, single_values
from cfemu_cpu.dashboard.starting import starting_routes
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.store.runs import Store
from cfemu_cpu.workers.pool import Workers
from cfemu_shared import limits
from cfemu_shared.errors import NotFoundError
from cfemu_shared.http.service import RunId, answer, binary
from cfemu_shared.scenario.power import Direction
from cfemu_shared.world.outages import Outages
from cfemu_shared.world.propagation import noise_variance

_CSV = "text/csv"


class Setup(BaseModel):
    settings: Settings = Field(description="The scenario's single values as the run began, by dotted key.")
    ap_names: list[str] | None
    ue_names: list[str] | None
    made_up_positions: list[str] = Field(description="`AP`, `UE`: those placed at random beside measured powers.")
    ues_can_move: bool
    view_rounds: int = Field(description="How many of the first rounds have a map and delay profiles.")
    trace: bool
    data: DataSetup | None


def view_routes(store: Store, queue: RunQueue, workers: Workers) -> APIRouter:
    router = APIRouter(tags=["dashboard"])
    router.include_router(starting_routes(Reader(workers, lambda: queue.is_stopping)))
    router.include_router(_run_routes(store, queue))
    return router


def _run_routes(store: Store, queue: RunQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{run_id}/view")

    # The map, the profile and the constellation all ask for the same round, which is slow to unpack.
    @lru_cache(maxsize=2)
    def record_of(run_id: str, index: int) -> Record:
        for record in store.records(run_id, range(index, index + 1)):
            return record
        raise NotFoundError(f"run {run_id} has no view of round {index}")

    def viewable(run_id: str, index: int) -> Record:
        run = store.run(run_id)
        if index >= run.capture.view_rounds or index not in run.kept_rounds:
            raise NotFoundError(f"run {run_id} has no view of round {index}")
        return record_of(run_id, index)

    @router.get("")
    def setup(run_id: RunId) -> Setup:
        """The run as it began."""
        capture, scenario = store.run(run_id).capture, queue.script(run_id).scenario
        network = scenario.network
        positions = {"AP": network.ap_positions, "UE": network.ue_positions}
        return Setup(
            settings=single_values(scenario),
            ap_names=network.ap_names,
            ue_names=network.ue_names,
            made_up_positions=[node for node, given in positions.items() if network.powers_key and not given],
            ues_can_move=network.powers_key is None,
            view_rounds=capture.view_rounds,
            trace=capture.trace,
            data=data_setup(scenario),
        )

    @router.get("/series", response_model=Series)
    def series(
        run_id: RunId,
        newest: Annotated[int | None, Query(ge=1, le=MOST_POINTS, description="Only so many of the newest.")] = None,
        from_round: Annotated[int, Query(ge=0, le=limits.ENDLESS_ROUNDS, description="None before this one.")] = 0,
    ) -> Response:
        """The run's status and events, and each metric over at most 500 of its kept rounds."""
        run = store.run(run_id)
        kept = run.kept_rounds[-newest:] if newest else run.kept_rounds
        wanted = range(max(kept.start, from_round), kept.stop)
        return answer(series_of(run, queue.script(run_id), store, wanted, queue.round_progress(run_id)))

    @router.get("/{table}.csv", **binary(_CSV))
    def csv(run_id: RunId, table: Literal["rounds", "links", "ues", "aps", "fronthaul_links"]) -> Response:
        """All kept rounds, as in the file of that name that `--out` writes."""
        # On use, since pandas would delay every start of the CPU.
        from cfemu_cpu.dashboard.tables import names_in, rounds_csv, rows_csv

        run = store.run(run_id)
        records = store.verified_records(run, arrays=table != "rounds")
        if table == "rounds":
            pieces = rounds_csv(records)
        else:
            script = queue.script(run_id)
            names = names_in(table, store.records(run_id, run.kept_rounds), script)
            pieces = rows_csv(table, records, script.scenario, names)
        return StreamingResponse(pieces, media_type=_CSV, headers=save_as(f"{run_id}-{table}.csv"))

    @router.get("/rounds/{round_index}", response_model=NetworkView)
    def network(run_id: RunId, round_index: RoundIndex) -> Response:
        """Positions and links."""
        record, script = viewable(run_id, round_index), queue.script(run_id)
        return answer(network_view(record, Outages.at(round_index, script), script.settings(round_index)))

    @router.get("/rounds/{round_index}/aps/{ap}")
    def profile(run_id: RunId, round_index: RoundIndex, ap: Annotated[int, Path(ge=0, lt=limits.APS)]) -> ProfileView:
        """An AP's received delay profile, with its windows and the pilots that hit them."""
        record, scenario = viewable(run_id, round_index), queue.script(run_id).settings(round_index)
        if ap >= scenario.network.aps:
            raise NotFoundError(f"run {run_id} has no AP {ap}")
        return profile_view(record, ap, Planner(scenario).waveform, noise_variance(scenario.radio))

    @router.get("/rounds/{round_index}/ues/{ue}")
    def constellation(
        run_id: RunId,
        round_index: RoundIndex,
        ue: Annotated[int, Path(ge=0, lt=limits.UES)],
        direction: Annotated[Direction | None, Query(description="If not given, the uplink if it has data.")] = None,
    ) -> ConstellationView:
        """A UE's first equalised points, with its figures."""
        record, scenario = viewable(run_id, round_index), queue.script(run_id).settings(round_index)
        if not (directions := data_directions(scenario)):
            raise NotFoundError(f"run {run_id} carries no data")
        if direction and direction not in directions:
            raise NotFoundError(f"run {run_id} carries no {direction} data")
        if ue >= scenario.network.ues:
            raise NotFoundError(f"run {run_id} has no UE {ue}")
        return constellation_view(record, ue, direction or directions[0])

    return router
