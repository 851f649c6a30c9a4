"""The HTTP routes of an AP host."""

import logging
from dataclasses import replace
from functools import partial

from fastapi import FastAPI, Response

from cfemu_ap.host import ApHost
from cfemu_shared.http.client import Client
from cfemu_shared.http.hosting import create_host_service
from cfemu_shared.http.ports import RemoteUe
from cfemu_shared.http.service import RunId, answer, binary
from cfemu_shared.http.settings import HostSettings
from cfemu_shared.meter import metering
from cfemu_shared.protocol.ap import Allocations, ApOpening, ApState, Report, Training, Views
from cfemu_shared.protocol.data import DataPhase
from cfemu_shared.protocol.downlink import DownlinkPhase, Radiated
from cfemu_shared.protocol.iq import MEDIA_TYPE

log = logging.getLogger(__name__)


def create_app(settings: HostSettings, url: str) -> FastAPI:
    client = Client(settings.require_token(), settings.call_timeout_s)
    host = ApHost(partial(RemoteUe, client), threaded=True)
    app = create_host_service("ap", settings, url, client, host.sessions)

    @app.put("/v1/sessions/{run}", status_code=204, response_class=Response)
    async def open_session(run: RunId, opening: ApOpening) -> None:
        """Takes on some APs of a run."""
        await host.open(run, opening)
        log.info("session opened for %d APs", opening.nodes.count, extra={"run": run, "epoch": opening.epoch})

    @app.post("/v1/sessions/{run}/allocations", response_model=Views)
    async def allocate(run: RunId, allocations: Allocations) -> Response:
        """Takes the CPU's offsets, and signals the UEs."""
        log.debug("%d links allocated", len(allocations.links), extra={"run": run, "round": allocations.round})
        with metering() as wire:
            reply = await host.allocate(run, allocations)
        reply.wire = wire
        return answer(reply)

    @app.post("/v1/sessions/{run}/training", response_model=Report)
    async def train(run: RunId, training: Training) -> Response:
        """Collects the pilots, separates the channels, and reports the errors."""
        log.debug("training", extra={"run": run, "round": training.round})
        with metering() as wire:
            reply = await host.train(run, training)
        reply.wire = wire
        return answer(reply)

    @app.post("/v1/sessions/{run}/data", **binary(MEDIA_TYPE))
    async def carry(run: RunId, phase: DataPhase) -> Response:
        """Hears the UEs' data, and answers with the payloads of the fronthaul packets."""
        log.debug("data for split %s", phase.format.split, extra={"run": run, "round": phase.round})
        with metering() as wire:
            uplink = await host.carry(run, phase)
        return Response(replace(uplink, wire=wire).to_bytes(), media_type=MEDIA_TYPE)

    @app.post("/v1/sessions/{run}/downlink", response_model=Radiated)
    async def transmit(run: RunId, phase: DownlinkPhase) -> Response:
        """Transmits the packets that came in time, and answers with what the air brings to each UE."""
        log.debug("%d packets of downlink", len(phase.arrived), extra={"run": run, "round": phase.round})
        return answer(await host.transmit(run, phase))

    @app.get("/v1/sessions/{run}/state", response_model=ApState)
    async def state(run: RunId) -> Response:
        """Returns the state that the APs carry into the next round."""
        return answer(await host.state(run))

    return app
