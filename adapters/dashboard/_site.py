"""The addresses that the dashboard serves. Those that read journals run in a thread."""

import time
from collections import Counter
from datetime import tzinfo
from typing import Any
from urllib.parse import quote, unquote
from zoneinfo import ZoneInfo

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from alspt_stream import AlsptError
from alspt_stream.adapters._config import Config, LoopConfig
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.dashboard._access import Access, Gate
from alspt_stream.adapters.dashboard._broker import BrokerView
from alspt_stream.adapters.dashboard._folder import FolderView
from alspt_stream.adapters.dashboard._glance import Glance
from alspt_stream.adapters.dashboard._history import SPANS, LoopCharts
from alspt_stream.adapters.dashboard._lookout import Lookout
from alspt_stream.adapters.dashboard._metrics import exposition
from alspt_stream.adapters.report._account import STATES, settings_of
from alspt_stream.adapters.report._page import asset, templates
from alspt_stream.adapters.report._schedule import csv_name
from alspt_stream.adapters.report._words import moment
from alspt_stream.adapters.service._commands import Command

PACKAGE = "alspt_stream.adapters.dashboard"
ALARMED = "alarmed"  # it is counted and chosen like a state
_TEMPLATES = ("list.html", "loop.html", "frame.html", "parts.html")
_STATIC = {
    "page.css": "text/css",
    "dashboard.css": "text/css",
    "readout.js": "text/javascript",
    "live.js": "text/javascript",
}
_ICON = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">
<rect width="16" height="16" rx="3" fill="#1456c8"/><circle cx="8" cy="6" r="2.2" fill="#fff"/>
<path d="M2 13Q8 0 14 13" fill="none" stroke="#fff" stroke-width="1.5"/></svg>"""


class Pages:
    def __init__(self, config: Config, broker: BrokerView | FolderView, access: Access) -> None:
        self._config, self._broker = config, broker
        self._loops = {loop.name: loop for loop in config.loop}
        self._histories = {loop.name: LoopCharts(config.journal_path(loop)) for loop in config.loop}
        self._settings = {loop.name: settings_of(loop) for loop in config.loop}
        self._has_broker = config.uses_broker
        self._lookouts = {loop.name: Lookout(config.journal_path(loop)) for loop in config.loop}
        with needs_extra("dashboard"):
            environment = templates(PACKAGE)
        # Compiled now, so that the first visitor does not wait for it.
        self._templates = {name: environment.get_template(name) for name in _TEMPLATES}
        routes = [
            Route("/", self._list),
            Route("/metrics", self._metrics),
            Route("/icon.svg", Response(_ICON, media_type="image/svg+xml")),
            Route("/static/{file}", self._static),
            Route("/loops/{name}", self._loop_page),
            Route("/loops/{name}/schedule.csv", self._schedule),
            Route("/loops/{name}/{command}", self._command, methods=["POST"]),
        ]
        middleware = [Middleware(Gate, access), Middleware(GZipMiddleware, compresslevel=4)]
        self.app = Starlette(routes=routes, middleware=middleware)

    def _list(self, request: Request) -> Response:
        glances = [self._glance(loop, counted=False) for loop in self._config.loop]
        found = Counter(glance.state for glance in glances)
        tally = [(state, found[state]) for state in STATES if found[state]]
        if alarmed := sum(bool(glance.alarms) for glance in glances):
            tally.insert(0, (ALARMED, alarmed))
        only = request.query_params.get("state")
        shown = [
            glance for glance in glances if only in (None, glance.state, glance.alarms and ALARMED)
        ]
        return self._render(request, "list.html", root="./", glances=shown, tally=tally, only=only)

    def _loop_page(self, request: Request) -> Response:
        glance = self._glance(self._loop(request))
        span = request.query_params.get("span", "latest")
        if span not in SPANS:
            raise HTTPException(400, f"The span must be one of {', '.join(SPANS)}.")
        zone, history, problem = _zone(request), None, glance.journal_problem
        # A page that asks again says which charts it has, and gets them only if they differ.
        source = self._histories[glance.name]
        last = glance.recorded.last_entry
        state = f"{last and last.seq} {zone} {problem}"
        unchanged = request.query_params.get("have") == f"{state} {source.schedule_seq}"
        if not unchanged and not problem:
            try:
                history = source.charts(span, zone)
            except (AlsptError, OSError) as error:
                problem = f"Its journal cannot be read: {error}"
        version = f"{state} {history['schedule_seq'] if history else source.schedule_seq}"
        shown = {"history": history, "problem": problem, "version": version, "unchanged": unchanged}
        return self._render(
            request, "loop.html", root="../", glance=glance, span=span, spans=SPANS, **shown
        )

    def _schedule(self, request: Request) -> Response:
        name = self._loop(request).name
        try:
            table = self._histories[name].schedule_csv()
        except AlsptError as error:
            raise HTTPException(404, f"There is no schedule: {error}") from None
        saved_as = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(csv_name(name))}"}
        return Response(table, headers=saved_as, media_type="text/csv")

    def _metrics(self, request: Request) -> Response:
        glances = [self._glance(loop) for loop in self._config.loop]
        text = exposition(glances, connected=not self._broker.problem)
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    async def _command(self, request: Request) -> Response:
        loop = self._loop(request)
        try:
            command = Command(request.path_params["command"])
        except ValueError:
            raise HTTPException(404, f"The commands are {', '.join(Command)}.") from None
        if self._broker.problem:
            return PlainTextResponse(f"Not sent: {self._broker.problem}.", 503)
        if (status := self._broker.status(loop)).get("state") == "offline" or "unheard" in status:
            return PlainTextResponse("Not sent: the loop is offline.", 409)
        if not await self._broker.send(loop, command):
            return PlainTextResponse(self._broker.refusal, 503)
        # A form without JavaScript goes back to its page.
        if "text/html" in request.headers.get("accept", ""):
            return RedirectResponse(f"../{loop.name}", 303)
        return PlainTextResponse("Sent.", 202)

    def _static(self, request: Request) -> Response:
        if (name := request.path_params["file"]) not in _STATIC:
            raise HTTPException(404)
        return Response(asset(name, PACKAGE), media_type=_STATIC[name])

    def _loop(self, request: Request) -> LoopConfig:
        if (name := request.path_params["name"]) not in self._loops:
            raise HTTPException(404, "The config has no such loop.")
        return self._loops[name]

    def _glance(self, loop: LoopConfig, *, counted: bool = True) -> Glance:
        bare = Glance(
            config=loop,
            settings=self._settings[loop.name],
            status=self._broker.status(loop),
            announced_best=self._broker.best(loop),
            has_broker=self._has_broker,
        )
        return self._lookouts[loop.name].look(bare, counted=counted)

    def _render(self, request: Request, template: str, **values: Any) -> Response:
        now = moment(time.time(), _zone(request), "%H:%M:%S %Z")
        page = self._templates[template].render(
            now=now, broker_problem=self._broker.problem, **values
        )
        return Response(page.encode(errors="replace"), media_type="text/html")


def _zone(request: Request) -> tzinfo | None:
    """The browser's time zone, which its script leaves in a cookie, or else this machine's."""
    try:
        return ZoneInfo(unquote(request.cookies.get("alspt_zone", "")))
    except (KeyError, ValueError, OSError):
        return None
