"""The base of every service's FastAPI app: errors, limits, access, health and metrics."""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from importlib.metadata import version
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Path, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from cfemu_shared import limits
from cfemu_shared.errors import CfemuError
from cfemu_shared.http.access import DOCS_FILES, Access, Audience, audience_of, needs_token
from cfemu_shared.http.breaking import BrokenAnswers
from cfemu_shared.http.failures import Failure
from cfemu_shared.http.observability import RequestMetrics
from cfemu_shared.http.settings import ServiceSettings
from cfemu_shared.problems import input_error

NOT_JSON = "the body must be a JSON object, sent with `Content-Type: application/json`"

RunId = Annotated[str, Path(pattern=r"^[A-Za-z0-9_-]{1,64}$")]


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    service: str
    version: str
    problems: list[str]


def answer(message: BaseModel) -> Response:
    """Makes a JSON response in one pass, where FastAPI would first validate the message again."""
    return Response(message.model_dump_json(), media_type="application/json")


def binary(media_type: str) -> dict[str, Any]:
    """Returns the decorator's arguments for a route whose answer is not JSON."""
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


def create_service(
    name: str,
    settings: ServiceSettings,
    audience: Callable[[str, str], Audience],
    lifespan: Callable[[FastAPI], AbstractAsyncContextManager[None]],
    metrics: CollectorRegistry,
    problems: Callable[[], Awaitable[list[str]]] | None = None,
) -> FastAPI:
    """Creates the app of a service. `problems` lists what harms its health, and raises if a restart is called for."""
    # FastAPI's own /docs would load Swagger UI from the internet.
    app = FastAPIOffline(
        title=f"cfemu {name.upper()}",
        version=version("cfemu"),
        lifespan=lifespan,
        redoc_url=None,
        static_url=DOCS_FILES,
        responses={"4XX": {"model": Failure, "description": "The request was refused."}},
    )
    app.add_middleware(BrokenAnswers)
    # For bodies without a Content-Length. As the app's `max_body_size` it would replace Access's 413 by bare text.
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=limits.BODY_BYTES)
    app.add_middleware(Access, settings=settings, token=settings.require_token(), audience=audience)
    app.add_middleware(RequestMetrics, registry=metrics)
    ProcessCollector(registry=metrics)
    _describe_the_token(app, lambda method, path: needs_token(audience_of(method, path, audience), settings.exposed))

    @app.exception_handler(CfemuError)
    async def _refused(_: Request, error: CfemuError) -> Response:
        failure = Failure(error=str(error), problems=getattr(error, "problems", []), host=getattr(error, "url", ""))
        return JSONResponse(failure.model_dump(), error.status, {"retry-after": "1"} if error.status == 429 else None)

    @app.exception_handler(RequestValidationError)
    async def _invalid(request: Request, error: RequestValidationError) -> Response:
        # FastAPI's own handler echoes the input, and a NaN in it would turn the 422 into a 500.
        return await _refused(request, input_error(list(map(_as_problem, error.errors()))))

    @app.exception_handler(HTTPException)
    async def _unroutable(_: Request, error: HTTPException) -> Response:
        return JSONResponse(Failure(error=error.detail).model_dump(), error.status_code, error.headers)

    @app.exception_handler(MemoryError)
    async def _too_large(*_: object) -> Response:
        return JSONResponse(Failure(error=f"out of memory in the {name.upper()} service").model_dump(), 507)

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz")
    async def health() -> Health:
        """Answers 200 while the service works, with the `problems` that a restart would not mend. 503 if it hangs."""
        found = await problems() if problems else []
        return Health(status="degraded" if found else "ok", service=name, version=app.version, problems=found)

    @app.get("/metrics", **binary("text/plain"))
    async def prometheus() -> Response:
        """Returns the metrics in the Prometheus text format."""
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    return app


def _describe_the_token(app: FastAPI, is_needed: Callable[[str, str], bool]) -> None:
    """Marks the routes that need the token in the schema, which gives /docs its Authorize button."""
    plain_schema = app.openapi

    def schema_with_token() -> dict[str, Any]:
        schema = plain_schema()
        scheme = {"type": "http", "scheme": "bearer", "description": "The deployment's token (CFEMU_TOKEN)."}
        schema["components"]["securitySchemes"] = {"token": scheme}
        for path, operations in schema["paths"].items():
            for method, operation in operations.items():
                if is_needed(method.upper(), path):
                    operation["security"] = [{"token": []}]
        return schema

    app.openapi = schema_with_token  # type: ignore[method-assign]


def _as_problem(error: dict[str, Any]) -> dict[str, Any]:
    """Rewords an error of FastAPI's validation, and drops the "body" or "query" that it puts before each key."""
    if error["type"] == "json_invalid":
        message = f"the body is not JSON: {error['ctx']['error']} at character {error['loc'][-1]}"
    elif isinstance(error.get("input"), bytes) or (error["type"], error["loc"]) == ("missing", ("body",)):
        message = NOT_JSON
    else:
        return error | {"loc": error["loc"][1:]}
    return {"type": "value_error", "loc": (), "msg": message}
