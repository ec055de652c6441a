"""Builds the console's web application."""

import mimetypes
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from anomaly.console import api, pages, traffic_api, traffic_pages
from anomaly.console.access import Access
from anomaly.console.guard import Guard
from anomaly.console.models import NotFound
from anomaly.console.rendering import STATIC, render
from anomaly.core.errors import AnomalyError
from anomaly.sinks.store_database import StoreError


def create_app(store: Path, access: Access, history: Path | None = None) -> FastAPI:
    # FastAPI's own documentation pages load from a CDN.
    app = FastAPI(
        title="anomaly console",
        version=version("anomaly"),
        docs_url=None,
        redoc_url=None,
        openapi_url="/api/v1/openapi.json",
    )
    app.state.store, app.state.access, app.state.history = store, access, history
    app.include_router(api.router)
    app.include_router(traffic_api.router)
    app.include_router(pages.router)
    app.include_router(traffic_pages.router)
    mimetypes.add_type("text/javascript", ".js")  # some systems say text/plain, which browsers will not run
    app.mount("/static", StaticFiles(directory=STATIC))
    for kind in (AnomalyError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _answer_error)
    app.add_middleware(Guard, access=access)
    return app


def _answer_error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, detail = error.status_code, error.detail
    elif isinstance(error, RequestValidationError):
        status, detail = 422, pages.explain(error.errors())
    else:
        status = 404 if isinstance(error, NotFound) else 503 if isinstance(error, StoreError) else 422
        detail = str(error)
    detail = detail.encode(errors="backslashreplace").decode()
    if request.method == "GET" and not request.scope["path"].startswith("/api/"):
        return HTMLResponse(render("pages/error.html", status=status, detail=detail), status)
    return JSONResponse({"detail": detail}, status)
