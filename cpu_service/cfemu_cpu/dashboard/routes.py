"""Routes that give the dashboard a run in pieces that are small enough to draw."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel, Field

from cfemu_cpu.api.downloads import RoundIndex
from cfemu_cpu.api.results import Head
from cfemu_cpu.dashboard.data import ConstellationView, DataSetup, constellation_view, data_setup
from cfemu_cpu.dashboard.network import NetworkView, network_view
from cfemu_cpu.dashboard.profile import ProfileView, profile_view
from cfemu_cpu.instruments.record import Record
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.runs.store import Store
from cfemu_shared import limits
from cfemu_shared.errors import NotFoundError
from cfemu_shared.http.service import RunId, answer
from cfemu_shared.world.outages import Outages
from cfemu_shared.world.propagation import noise_variance

_MOST_POINTS = 500
_BULKY = {
    "network": {"ap_positions", "ue_positions", "rx_power_dbm", "taps", "ap_names", "ue_names"},
    "radio": {"timing_error_samples", "carrier_offset_hz"},
    "scheduler": {"options"},
    "control": {"per_ap"},
    "fronthaul": {"per_ap"},
    "mobility": {"trace"},
}


class Setup(BaseModel):
    settings: dict[str, float | int | str | bool | None] = Field(
        description="The scenario's single values, by dotted key."
    )
    ap_names: list[str] | None
    ue_names: list[str] | None
    made_up_positions: list[str] = Field(description="`AP`, `UE`: those placed at random beside measured powers.")
    view_rounds: int = Field(description="How many of the first rounds have a map and delay profiles.")
    trace: bool
    data: DataSetup | None


class Series(Head):
    round_progress: float = Field(description="The share of a long round's rates that is done.")
    stride: int = Field(description="A long run is sampled at every `stride`-th round.")
    rounds: list[int]
    metrics: dict[str, list[float | None]]


def view_routes(store: Store, queue: RunQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/runs/{run_id}/view", tags=["dashboard"])

    def viewable(run_id: str, index: int) -> Record:
        if index < store.run(run_id).capture.view_rounds:
            for record in store.records(run_id, range(index, index + 1)):
                return record
        raise NotFoundError(f"run {run_id} has no view of round {index}")

    @router.get("")
    def setup(run_id: RunId) -> Setup:
        """What stays the same throughout a run."""
        capture, scenario = store.run(run_id).capture, queue.script(run_id).scenario
        network = scenario.network
        settings: dict[str, Any] = {}
        for name, value in scenario.model_dump(exclude={"events": True, **_BULKY}, exclude_none=True).items():
            settings |= {f"{name}.{key}": v for key, v in value.items()} if isinstance(value, dict) else {name: value}
        options = scenario.scheduler.options.items()
        settings |= {f"scheduler.options.{key}": value for key, value in options if not isinstance(value, list | dict)}
        positions = {"AP": network.ap_positions, "UE": network.ue_positions}
        return Setup(
            settings=settings,
            ap_names=network.ap_names,
            ue_names=network.ue_names,
            made_up_positions=[node for node, given in positions.items() if network.rx_power_dbm and not given],
            view_rounds=capture.view_rounds,
            trace=capture.trace,
            data=data_setup(scenario),
        )

    @router.get("/series")
    def series(run_id: RunId) -> Series:
        """The run's status, and each metric over at most 500 of its finished rounds."""
        run = store.run(run_id)
        stride = max(1, -(-len(run.kept_rounds) // _MOST_POINTS))
        records = list(store.records(run_id, run.kept_rounds[::stride], arrays=False))
        metrics = {name: [record.metrics.get(name) for record in records] for name in run.summary.totals}
        rounds = [record.round for record in records]
        return Series(
            **run.head(), round_progress=queue.round_progress(run_id), stride=stride, rounds=rounds, metrics=metrics
        )

    @router.get("/rounds/{round_index}", response_model=NetworkView)
    def network(run_id: RunId, round_index: RoundIndex) -> Response:
        """Positions and links."""
        record = viewable(run_id, round_index)
        return answer(network_view(record, Outages.at(round_index, queue.script(run_id)).ap))

    @router.get("/rounds/{round_index}/aps/{ap}")
    def profile(run_id: RunId, round_index: RoundIndex, ap: Annotated[int, Path(ge=0, lt=limits.APS)]) -> ProfileView:
        """An AP's received delay profile, with its windows and the pilots that hit them."""
        record, scenario = viewable(run_id, round_index), queue.script(run_id).settings(round_index)
        if ap >= scenario.network.aps:
            raise NotFoundError(f"run {run_id} has no AP {ap}")
        return profile_view(record, ap, Planner(scenario).waveform, noise_variance(scenario.radio))

    @router.get("/rounds/{round_index}/ues/{ue}")
    def constellation(
        run_id: RunId, round_index: RoundIndex, ue: Annotated[int, Path(ge=0, lt=limits.UES)]
    ) -> ConstellationView:
        """A UE's first equalised points, with its figures."""
        record, scenario = viewable(run_id, round_index), queue.script(run_id).settings(round_index)
        if scenario.data is None:
            raise NotFoundError(f"run {run_id} carries no data")
        if ue >= scenario.network.ues:
            raise NotFoundError(f"run {run_id} has no UE {ue}")
        return constellation_view(record, ue)

    return router
