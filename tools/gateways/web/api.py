"""The routes. docs/operator-page.md describes each."""

import json
from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from aiohttp import web

from axisloop.runtime.errors import suggest
from axisloop.tools.gateways.web import metrics
from axisloop.tools.gateways.web.guards import Guards, Refusal
from axisloop.tools.gateways.web.mirror import MOST_SAMPLED, Mirror

_COMMANDS: dict[str, tuple[str, tuple[str, ...]]] = {
    **{
        f"/api/{verb}": (verb, ())
        for verb in ("start", "stop", "reset", "reload", "enable", "disable", "home")
    },
    **{f"/api/axes/{{axis}}/{verb}": (verb, ()) for verb in ("enable", "disable", "home")},
    "/api/axes/{axis}/jog": ("jog", ("velocity", "time")),
    "/api/axes/{axis}/hold": ("hold", ("jog", "time")),
    "/api/axes/{axis}/release": ("let_go", ()),
    "/api/signals/{signal}/write": ("write", ("value",)),
    "/api/signals/{signal}/force": ("force", ("value",)),
    "/api/signals/{signal}/release": ("release", ()),
    "/api/release": ("release", ()),
}
"""For each route the desk's verb, and the keys of the body."""
STOPPING_ROUTES = ("/api/stop", "/api/axes/{axis}/release")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class Api:
    def __init__(self, outline: dict[str, Any], mirror: Mirror, guards: Guards) -> None:
        self._outline, self._mirror, self._guards = outline, mirror, guards

    def routes(self) -> list[web.RouteDef]:
        page = {f"/{file.name}": file for file in (files(__package__) / "page").iterdir()}
        page["/"] = page.pop("/index.html")
        return [
            *(
                web.get(path, _constant(file.read_bytes(), kind))
                for path, file in page.items()
                if (kind := _TYPES.get(PurePath(file.name).suffix))
            ),
            web.get("/api/machine", self._machine),
            web.get("/api/image", self._image),
            web.get("/api/state", self._state),
            web.get("/api/events", self._events),
            web.get("/api/samples", self._samples),
            web.get("/api/statistics", self._statistics),
            web.get("/metrics", self._metrics),
            *(web.post(path, partial(self._command, *command)) for path, command in _COMMANDS.items()),
        ]

    async def _machine(self, request: web.Request) -> web.Response:
        return web.json_response({**self._outline, "may_change": self._guards.has_token(request)})

    async def _image(self, request: web.Request) -> web.Response:
        return web.json_response((await self._mirror.look()).image)

    async def _state(self, request: web.Request) -> web.Response:
        time, image, state = await self._mirror.look()
        records = {"waiting": ("file", "line", "text"), "faults": ("kind", "source", "text", "remedy")}
        return web.json_response(
            {
                "time": time,
                **{
                    key: state[key]
                    for key in ("status", "forced", "invalid", "unreferenced", "commanded", "edit")
                },
                **{
                    key: [dict(zip(keys, row, strict=True)) for row in state[key]]
                    for key, keys in records.items()
                },
                "last_event": self._mirror.last_event,
                "image": image,
            }
        )

    async def _events(self, request: web.Request) -> web.Response:
        after = _after(request)
        return web.json_response([event for event in self._mirror.events if event["number"] > after])

    async def _samples(self, request: web.Request) -> web.Response:
        names = list(dict.fromkeys(request.query.get("signals", "").split(",")))
        for name in names:
            self._find("signals", name)
        if (samples := self._mirror.samples(names, _after(request))) is None:
            raise Refusal(429, f"At most {MOST_SAMPLED} signals can be sampled at once, by all clients.")
        return web.json_response(samples)

    async def _statistics(self, request: web.Request) -> web.Response:
        return web.json_response(self._mirror.figures(await self._mirror.look()))

    async def _metrics(self, request: web.Request) -> web.Response:
        view = await self._mirror.look()
        text = metrics.render(self._outline, view, self._mirror.figures(view))
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=text.encode(errors="replace"), headers={"Content-Type": kind})

    async def _command(self, verb: str, keys: tuple[str, ...], request: web.Request) -> web.Response:
        if axis := request.match_info.get("axis"):
            self._find("axes", axis)
        if signal := request.match_info.get("signal"):
            needs = "writable" if verb == "write" else "forcible"
            if not self._find("signals", signal)[needs]:
                raise Refusal(403, f"{signal} is not {needs}.")
        arguments = [*request.match_info.values(), *_numbers(await request.read(), keys)]
        number, time, refusal = await self._mirror.command(request.remote or "?", verb, *arguments)
        if refusal:
            raise Refusal(409, refusal)
        answer = {"done": False} if time is None else {"done": True, "time": time}
        return web.json_response(
            answer | ({"jog": number} if verb == "jog" else {}), status=202 if time is None else 200
        )

    def _find(self, section: str, name: str) -> Any:
        if name not in (known := self._outline[section]):
            raise Refusal(404, f'There is no "{name[:80]}" among the {section}. {suggest(name[:80], known)}')
        return known[name]


def _constant(body: bytes, kind: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return serve


def _after(request: web.Request) -> float:
    try:
        return float(request.query.get("after", -1))
    except ValueError:
        raise Refusal(400, '"after" should be a number.') from None


def _numbers(body: bytes, keys: tuple[str, ...]) -> list[float]:
    try:
        given = json.loads(body.strip() or b"{}")
    except (ValueError, RecursionError):
        raise Refusal(400, "The body is not JSON.") from None
    if not isinstance(given, dict) or given.keys() != set(keys):
        wanted = f"an object with exactly these keys: {', '.join(keys)}" if keys else "empty"
        raise Refusal(400, f"The body should be {wanted}.")
    for key, value in given.items():
        kinds = (bool, int, float) if key == "value" else (int, float)
        if type(value) not in kinds or not abs(value) <= 1e308:
            raise Refusal(400, f'"{key}" should be a finite number{", true or false" * (key == "value")}.')
    return [given[key] for key in keys]
