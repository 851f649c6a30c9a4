"""Serves the page and its files, all from this machine."""

from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from cfemu_shared.errors import NotFoundError

# Not left to `mimetypes`: the registry of Windows may call a script plain text, and browsers then refuse it.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}


def page_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {path.name: path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _MEDIA_TYPES}

    @router.get("/static/{name}")
    async def static(name: str) -> Response:
        if name not in files:
            raise NotFoundError("the dashboard has no such file")
        return FileResponse(files[name], media_type=_MEDIA_TYPES[files[name].suffix], headers=_HEADERS)

    @router.get("/")
    async def index() -> Response:
        return await static("index.html")

    return router
