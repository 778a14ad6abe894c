"""The viewer's addresses, and the guards on every request."""

import asyncio
import json
import logging
import re
from collections.abc import Awaitable, Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import JSONResponse
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from townmet.common.errors import InputError, TownmetError
from townmet.settings.model import Settings
from townmet.viewer import answers, overview, search
from townmet.viewer.downloads import Downloads
from townmet.viewer.queries import ServedArchive, View, control_of, refusal, without_paths

_LONGEST_QUERY = 8000
_AT_ONCE = 3  # replies that read values. More would only share the cores, and each holds memory
_NO_ANSWER = "The record cannot give that for this place and these days. Try others."
_UNREADABLE = "The record cannot be read just now. Please try again later."
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def application(
    folder: Path, host_names: Collection[str] | None, settings: Settings | None = None
) -> FastAPI:
    """With `host_names`, a request for any other host is refused."""
    served = ServedArchive(folder, settings or Settings(), None).now()
    _ = served.zones  # a faulty file stops the server before it starts
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.middleware("http")(partial(_guard, host_names))
    for kind in (TownmetError, OSError, HTTPException, RequestValidationError, ValidationError):
        app.add_exception_handler(kind, partial(_explain, served))
    downloads, readers = Downloads(), ThreadPoolExecutor(_AT_ONCE)
    page = {
        file.name: file.read_bytes() for file in (resources.files(__package__) / "page").iterdir()
    }

    def current() -> ServedArchive:
        nonlocal served
        if (now := served.now()) is not served:
            served = now
            remembered.cache_clear()
        return now

    @lru_cache(maxsize=64)
    def remembered(reply: Callable[..., Any], *arguments: object) -> bytes:
        return json.dumps(reply(*arguments), allow_nan=False).encode()

    def answer(reply: Callable[..., Any], *arguments: object) -> Response:
        """Worked out once for each state of the archive."""
        return Response(remembered(reply, current(), *arguments), media_type="application/json")

    async def in_turn(reply: Callable[..., Any], view: View) -> Response:
        return await asyncio.wrap_future(readers.submit(answer, reply, view))

    @app.get("/api/archive")
    def about_archive() -> Response:
        return answer(overview.about_archive)

    @app.get("/api/targets")
    def targets() -> Response:
        return answer(overview.about_targets)

    @app.get("/api/days")
    def days(request: Request) -> Response:
        return JSONResponse(overview.about_days(current(), View.of(request.query_params)))

    @app.get("/api/map")
    async def map_(request: Request) -> Response:
        places = dict.fromkeys(["township", "zone", "other_year", "other_place"])
        return await in_turn(overview.about_map, View.of(request.query_params).but(**places))

    @app.get("/api/place")
    async def place(request: Request) -> Response:
        return await in_turn(answers.about_place, View.of(request.query_params).but(show="value"))

    @app.get("/api/stations")
    async def stations(request: Request) -> Response:
        view = View.of(request.query_params)
        if view.township is None:
            raise refusal("township", "Choose a place.")
        unused = dict.fromkeys(["zone", "other_year", "other_place", "normal"])
        return await in_turn(answers.about_stations, view.but(show="value", **unused))

    @app.get("/api/find")
    def find(text: Annotated[str, Query(max_length=200)] = "") -> Response:
        return answer(search.find_place, text)

    @app.get("/api/export")
    def export(request: Request) -> Response:
        return downloads.reply(current(), request.query_params.multi_items())

    @app.api_route("/", methods=["GET", "HEAD"])
    @app.get("/{name}")
    async def part_of_page(name: str = "index.html") -> Response:
        if name not in page:
            raise HTTPException(404)
        return Response(page[name], media_type=_MEDIA_TYPES[Path(name).suffix])

    return app


async def _guard(
    host_names: Collection[str] | None,
    request: Request,
    call_next: Callable[[Request], Awaitable[Response]],
) -> Response:
    """Refuse a foreign Host or an overlong query, and add the security headers.

    Checking Host keeps other web sites from reading a local server through a name of their own.
    """
    host = re.sub(r":\d+$", "", request.headers.get("host", "").lower())
    if host_names is not None and host not in host_names:
        response = _error(400, "This server answers only to localhost or its own address.")
    elif len(request.scope["query_string"]) > _LONGEST_QUERY:
        response = _error(414, f"A query may have at most {_LONGEST_QUERY:,} characters.")
    else:
        response = await call_next(request)
    response.headers.update(_HEADERS)
    return response


def _explain(served: ServedArchive, request: Request, error: Exception) -> Response:
    """Turn an error into a reply.

    Its `error` is for a programmer, and its `words` for a visitor.
    """
    if isinstance(error, HTTPException):
        return _error(error.status_code, error.detail)
    if isinstance(error, InputError) and (control := control_of(error)):
        return JSONResponse({"error": str(error), "words": error.public, "control": control}, 400)
    if isinstance(error, RequestValidationError | ValidationError):
        problem = error.errors()[0]
        return _error(400, f"{problem['loc'][-1]}: {problem['msg']}.", _NO_ANSWER)
    if isinstance(error, InputError):
        return _error(400, without_paths(str(error), served.folder), error.public or _NO_ANSWER)
    logging.getLogger("townmet").error("%s", error)
    cause = (
        error.strerror if isinstance(error, OSError) else without_paths(str(error), served.folder)
    )
    return _error(500, str(cause) if served.settings.viewer.show_warnings else _UNREADABLE)


def _error(status: int, message: str, words: str = "") -> Response:
    return JSONResponse({"error": message, "words": words or message}, status)
