"""Routes that start, list, read, cancel and delete runs."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import SkipValidation

from cfemu_cpu.api.bodies import LargeJsonRoute, posted_scenario, require_utf_8
from cfemu_cpu.api.entries import json_response, result_json
from cfemu_cpu.api.results import Accepted, Head, Result, Runs
from cfemu_cpu.instruments.pcap import require_capturable
from cfemu_cpu.instruments.record import ENTRY_GROUPS, TABLES, Capture, Record
from cfemu_cpu.runs.queue import RunQueue
from cfemu_cpu.store.forecast import view_bytes
from cfemu_cpu.store.runs import Store
from cfemu_shared.errors import InputError
from cfemu_shared.http.service import RunId
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.code import SCHEME_KEY, function_names, outside_deciders, require_installed_blocks
from cfemu_shared.scenario.power import DOWNLINK_KEY, UPLINK_KEY
from cfemu_shared.scenario.script import Script

# The dashboard's view of a round is kept for the first rounds only, as far as these allow.
# A live run is watched at its newest round, so it keeps all.
_VIEW_ROUNDS = 1000
_VIEW_BYTES = 2**26
_LINK_ROWS_PER_PAGE = 100_000

Offset = Annotated[int, Query(ge=0, le=10**9)]
Limit = Annotated[int, Query(ge=0, le=1000)]
Digest = Annotated[
    str, Query(max_length=128, pattern="^[0-9a-f]*$", description="A controller's digest, for `provenance`.")
]


def run_routes(store: Store, queue: RunQueue) -> APIRouter:
    router = APIRouter(prefix="/v1/runs", tags=["runs"], route_class=LargeJsonRoute)

    @router.post("", status_code=202)
    async def start(
        body: Annotated[SkipValidation[Scenario], Body()],
        request: Request,
        response: Response,
        trace: Annotated[bool, Query(description="Keep a trace of every message.")] = False,
        iq: Annotated[bool, Query(description="Keep the received samples.")] = False,
        pcap: Annotated[bool, Query(description="Keep the O-RAN frames of split 7.2.")] = False,
        view: Annotated[bool, Query(description="Keep what the dashboard shows of each round.")] = True,
        label: Annotated[str, Query(max_length=200)] = "",
        paused: Annotated[bool, Query(description="Start paused: each round waits for a step.")] = False,
        realtime: Annotated[bool, Query(description="Start a round every `timing.round_ms` of wall time.")] = False,
        scheme_digest: Digest = "",
        uplink_digest: Digest = "",
        downlink_digest: Digest = "",
    ) -> Accepted:
        """Accepts a scenario, with all matrices inline and maybe a `preset`. From here on it survives a restart."""
        require_utf_8(request, "label")
        scenario = await asyncio.to_thread(posted_scenario, body)
        require_installed_blocks(scenario)
        outside = outside_deciders(scenario)
        for key, name in () if paused else outside.items():
            decisions = "each schedule" if key == SCHEME_KEY else "each round's powers"
            advice = f"Start the run with ?paused=true, and send {decisions} to /step"
            raise InputError.of_key(key, f"the CPU imports no code, so it cannot run {name!r}. {advice}")
        if pcap:
            await asyncio.to_thread(lambda: require_capturable(Script(scenario).stages_from(0)))
        network = scenario.network
        viewable = min(_VIEW_ROUNDS, _VIEW_BYTES // view_bytes(scenario))
        if realtime or scenario.keep_rounds:
            viewable = scenario.rounds
        capture = Capture(trace=trace, iq=iq, pcap=pcap, view_rounds=viewable if view else 0)
        label = label or f"{scenario.scheduler.scheme}, {network.ues} UEs, {network.aps} APs"
        given = {SCHEME_KEY: scheme_digest, UPLINK_KEY: uplink_digest, DOWNLINK_KEY: downlink_digest}
        digests = {key: given[key] for key in function_names(scenario)}
        run = await queue.submit(scenario, capture, label, paused=paused, realtime=realtime, digests=digests)
        response.headers["location"] = f"/v1/runs/{run.id}"
        return Accepted(id=run.id)

    @router.get("", response_model=Runs)
    def list_runs(offset: Offset = 0, limit: Limit = 50) -> Response:
        """A page of the runs, newest first."""
        runs, total = store.runs(offset, limit)
        after = offset + len(runs)
        page = {"runs": [run.head() for run in runs], "total": total, "next_offset": after if after < total else None}
        return JSONResponse(page)

    @router.get("/{run_id}", response_model=Result)
    async def result(
        run_id: RunId,
        offset: Offset = 0,
        limit: Limit = 1000,
        links: Annotated[bool, Query(description="Include a row per link and per UE.")] = True,
        scenario: Annotated[bool, Query(description="Include the scenario.")] = True,
        wait_s: Annotated[float, Query(ge=0, le=10, description="Wait this long for the run to end.")] = 0,
    ) -> Response:
        """The result so far, with a page of its rounds. A page also ends at 100,000 rows of links."""
        if wait_s:
            await queue.wait(run_id, wait_s)
        queue.require_progress(run_id)
        return await asyncio.to_thread(_page, store, queue, run_id, offset, limit, links, scenario)

    @router.post("/{run_id}/cancel", response_model=Head)
    async def cancel(run_id: RunId) -> Response:
        """Stops a run, and keeps its finished rounds."""
        return JSONResponse((await queue.cancel(run_id)).head())

    @router.delete("/{run_id}", status_code=204, response_class=Response)
    async def delete(run_id: RunId) -> None:
        """Stops a run, removes it from the store, and gives its room back. Also on a full disk, or if it is damaged."""
        await queue.delete(run_id)

    return router


def _page(
    store: Store, queue: RunQueue, run_id: str, offset: int, limit: int, links: bool, with_scenario: bool
) -> Response:
    run = store.run(run_id)
    page = run.head()
    if run.status == "running":
        page["round_progress"] = queue.round_progress(run_id)
    scenario = queue.script(run_id).scenario if with_scenario or links else None
    if scenario and with_scenario:
        page["scenario"] = run.replayable(scenario)
    records: list[Record] = []
    rows, first = 0, max(offset, run.kept_rounds.start)
    for record in store.records(run_id, range(first, min(first + limit, run.rounds_done)), arrays=links):
        # Captures can be far larger than the rows.
        records.append(record.only(*ENTRY_GROUPS))
        rows += sum(len(next(iter(record.group(name).values()), ())) for name in TABLES)
        if rows >= _LINK_ROWS_PER_PAGE:
            break
    after = records[-1].round + 1 if records else first
    next_offset = after if after < run.rounds_done else None
    return json_response(result_json(page, records, scenario if links else None, next_offset=next_offset))
