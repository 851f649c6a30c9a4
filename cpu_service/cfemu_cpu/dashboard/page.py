"""Serves the page and its files, all from this machine."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse

from cfemu_shared.errors import NotFoundError

# Not left to `mimetypes`: the registry of Windows may call a script plain text, and browsers then refuse it.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_PLOTLY = "plotly.min.js"
# Plotly adds an empty <style> element and fills it by script. This is the hash of the empty text.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "content-security-policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
}


def page_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    files = {path.name: path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _MEDIA_TYPES}
    # Found without an import, which would delay every start of the CPU.
    if (plotly := find_spec("plotly")) and plotly.origin:
        files[_PLOTLY] = Path(plotly.origin).parent / "package_data" / _PLOTLY

    @router.get("/static/{name}")
    async def static(name: str) -> Response:
        if name not in files:
            raise NotFoundError("the dashboard has no such file")
        caching = {"cache-control": "max-age=86400" if name == _PLOTLY else "no-cache"}
        return FileResponse(files[name], media_type=_MEDIA_TYPES[files[name].suffix], headers=_HEADERS | caching)

    @router.get("/")
    async def index() -> Response:
        return await static("index.html")

    return router
