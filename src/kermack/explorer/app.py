"""The routes. They are private to the page, and may change in any release."""

import json
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from kermack.explorer import analyses, downloads, editing, fitting, projections, reading, runs
from kermack.explorer.form import Form
from kermack.explorer.guard import guarded
from kermack.explorer.work import replies
from kermack.explorer.workspace import Workspace
from kermack.surveillance.formats.detect import Upload

MAX_UPLOAD_BYTES = 200_000_000
MAX_REQUEST_BYTES = 10_000_000
SECONDS, FIT_SECONDS = 60.0, 600.0
STATIC = Path(__file__).with_name("static")


class PageTask(NamedTuple):
    function: Callable[[Workspace, Form], Any]
    seconds: float = SECONDS


JOBS = {
    "start": PageTask(editing.start),
    "model": PageTask(editing.check),
    "curves": PageTask(runs.curves),
    "numbers": PageTask(runs.numbers),
    "map": PageTask(runs.field_map),
    "plane": PageTask(analyses.plane),
    "flows": PageTask(analyses.flows),
    "data": PageTask(reading.read),
    "fit": PageTask(fitting.fit, FIT_SECONDS),
    "forecast": PageTask(projections.forecast, FIT_SECONDS),
    "scenarios": PageTask(projections.scenarios, FIT_SECONDS),
    "download": PageTask(downloads.download, FIT_SECONDS),
}


class _Files(StaticFiles):
    def file_response(self, full_path: Any, *arguments: Any, **options: Any) -> Response:
        """Windows may have these types in its registry as text/plain, which a browser refuses to use."""
        response = super().file_response(full_path, *arguments, **options)
        kinds = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}
        if kind := kinds.get(Path(full_path).suffix):
            response.headers["content-type"] = f"{kind}; charset=utf-8"
        return response


def application(workspace: Workspace, *, closing: Callable[[], bool]) -> ASGIApp:
    files = _Files(directory=STATIC, html=True, follow_symlink=True)

    async def work(request: Request) -> Response:
        if (job := JOBS.get(request.path_params["job"])) is None:
            raise HTTPException(404)
        try:
            form = Form(json.loads(await _body(request, "application/json", MAX_REQUEST_BYTES)))
        except (ValueError, RecursionError):
            raise HTTPException(400, "the request is not a JSON object") from None

        async def unwanted() -> bool:
            return closing() or await request.is_disconnected()

        lines = replies(lambda: job.function(workspace, form), seconds=job.seconds, unwanted=unwanted)
        return StreamingResponse(lines, media_type="application/x-ndjson")

    async def upload(request: Request) -> Response:
        content = await _body(request, "application/octet-stream", MAX_UPLOAD_BYTES)
        key = workspace.keep(Upload(request.query_params.get("name", "data")[:255], content))
        return JSONResponse({"result": key})

    async def plotly(request: Request) -> Response:
        """The bundle in Plotly's own wheel; the Python side of it is never imported."""
        package = find_spec("plotly")
        if package is None or package.origin is None:
            raise HTTPException(404, "Plotly is not installed; install it with: pip install plotly")
        bundle = Path(package.origin).with_name("package_data") / "plotly.min.js"
        return files.file_response(bundle, bundle.stat(), request.scope)

    routes = [
        Route("/work/{job}", work, methods=["POST"]),
        Route("/upload", upload, methods=["POST"]),
        Route("/plotly.js", plotly),
        Mount("/", files),
    ]
    return guarded(Starlette(routes=routes))


async def _body(request: Request, kind: str, most: int) -> bytes:
    """No form on another site can send either of our kinds of content."""
    if request.headers.get("content-type", "").partition(";")[0].strip() != kind:
        raise HTTPException(415, f"the content must be {kind}")
    too_large = HTTPException(
        413, f"this is over the page's limit of {most / 1e6:g} MB; use the command line"
    )
    if int(request.headers.get("content-length", 0)) > most:
        raise too_large
    content = bytearray()
    try:
        async for chunk in request.stream():
            content += chunk
            if len(content) > most:
                raise too_large
    except ClientDisconnect:
        raise HTTPException(400) from None
    return bytes(content)
