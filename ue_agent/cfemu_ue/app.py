"""The HTTP routes of a UE host."""

import logging

from fastapi import FastAPI, Response
from fastapi.responses import StreamingResponse

from cfemu_shared.http.client import Client
from cfemu_shared.http.hosting import create_host_service
from cfemu_shared.http.service import RunId, answer, binary
from cfemu_shared.http.settings import HostSettings
from cfemu_shared.protocol.data import DataRequest
from cfemu_shared.protocol.downlink import SoftSymbols, UeSignals
from cfemu_shared.protocol.iq import MEDIA_TYPE
from cfemu_shared.protocol.links import DatedGrants, Grants
from cfemu_shared.protocol.power import PowerBatch, PowerCommands
from cfemu_shared.protocol.ue import ControlBatch, PilotRequest, UeOpening
from cfemu_ue.host import UeHost
from cfemu_ue.transmission import Transmission

log = logging.getLogger(__name__)


def create_app(settings: HostSettings, url: str) -> FastAPI:
    host = UeHost()
    client = Client(settings.require_token(), settings.call_timeout_s)
    app = create_host_service("ue", settings, url, client, host.sessions)

    @app.put("/v1/sessions/{run}", status_code=204, response_class=Response)
    async def open_session(run: RunId, opening: UeOpening) -> None:
        """Takes on some UEs of a run."""
        await host.open(run, opening)
        log.info("session opened for %d UEs", opening.nodes.count, extra={"run": run, "epoch": opening.epoch})

    @app.post("/v1/sessions/{run}/signals", response_model=Grants)
    async def signal(run: RunId, batch: ControlBatch) -> Response:
        """Applies grants and releases. Answers with all grants now held from these APs."""
        log.debug("%d control messages", len(batch.messages), extra={"run": run, "round": batch.round})
        return answer(await host.signal(run, batch))

    @app.post("/v1/sessions/{run}/powers", response_model=PowerCommands)
    async def powers(run: RunId, batch: PowerBatch) -> Response:
        """Applies power commands. Answers with the one that each of their UEs now holds."""
        log.debug("%d power commands", len(batch.commands), extra={"run": run, "round": batch.round})
        return answer(await host.powers(run, batch))

    @app.post("/v1/sessions/{run}/pilots", **binary(MEDIA_TYPE))
    async def pilots(run: RunId, request: PilotRequest) -> Response:
        """Returns the time-domain samples that the UEs send in these slots, as an IQ frame."""
        log.debug("pilots for %d slots", len(request.slots), extra={"run": run, "round": request.round})
        return _as_frame(host.sessions.get(run, request.epoch).pilots(request))

    @app.post("/v1/sessions/{run}/data", **binary(MEDIA_TYPE))
    async def data(run: RunId, request: DataRequest) -> Response:
        """Returns the time-domain samples of the data of all UEs that hold a grant, as an IQ frame."""
        log.debug("%d symbols of data", request.symbols, extra={"run": run, "round": request.round})
        return _as_frame(host.sessions.get(run, request.epoch).data(request))

    @app.post("/v1/sessions/{run}/downlink", response_model=SoftSymbols)
    async def receive(run: RunId, signals: UeSignals) -> Response:
        """Takes what the UEs' antennas receive. Answers with the soft symbols of those that hold a grant."""
        log.debug("%d symbols of downlink", signals.symbols, extra={"run": run, "round": signals.round})
        return answer(await host.receive(run, signals))

    @app.get("/v1/sessions/{run}/state", response_model=DatedGrants)
    async def state(run: RunId) -> Response:
        """Returns the newest control message heard on each link."""
        return answer(await host.state(run))

    return app


def _as_frame(sent: Transmission) -> Response:
    """The response with an IQ frame. A large one is modulated in a thread as it is read, so that heartbeats go on."""
    if sent.is_one_piece:
        return Response(b"".join(sent.frame()), media_type=MEDIA_TYPE)
    return StreamingResponse(sent.frame(), media_type=MEDIA_TYPE, headers={"content-length": str(sent.frame_bytes)})
