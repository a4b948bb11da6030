"""The server's process. It lasts as long as the scan's end of the link."""

import asyncio
import logging
import os
import socket
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from axisloop.runtime.errors import InputError
from axisloop.runtime.worker import Channel
from axisloop.tools.gateways.web.api import STOPPING_ROUTES, Api
from axisloop.tools.gateways.web.guards import HEADERS, MOST_BODY_BYTES, Door, Entrance, Guards, Refusal
from axisloop.tools.gateways.web.mirror import Mirror, ScanSilent
from axisloop.tools.host.state.journal import read_journal


def serve(channel: Channel, settings: dict[str, Any], outline: dict[str, Any]) -> None:
    # aiohttp logs a traceback for each malformed request, which would let anyone fill the console.
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)
    asyncio.run(_serve(channel, settings, outline))


async def _serve(channel: Channel, settings: dict[str, Any], outline: dict[str, Any]) -> None:
    host, door, mirror = settings["host"], Door(), Mirror(channel, outline)
    guards = Guards(settings["token"], [host, *settings["hosts"]])
    if settings["state_dir"]:
        _recall(Path(settings["state_dir"]), mirror)
    app = _application(guards, door)
    app.add_routes(Api(outline, mirror, guards).routes())
    runner = web.AppRunner(
        app, access_log=None, auto_decompress=False, keepalive_timeout=30, shutdown_timeout=0.1
    )
    await runner.setup()
    http = runner.server
    assert http is not None
    try:
        listener = await asyncio.get_running_loop().create_server(
            lambda: Entrance(door, http), host, settings["port"]
        )
    except (OSError, ValueError) as error:
        channel.send(("refused", _why(error)))
    else:
        shown = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        channel.send(("listening", f"http://{shown}:{listener.sockets[0].getsockname()[1]}/"))
        await mirror.closed.wait()
        listener.close()
    await runner.cleanup()


def _why(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return "that is no address or name of this machine"


def _recall(state_dir: Path, mirror: Mirror) -> None:
    """The history begins with what earlier runs have left in the journal."""
    try:
        for entry in read_journal(state_dir):
            mirror.note(*entry)
    except (InputError, OSError) as error:
        mirror.note(datetime.now(UTC).isoformat(), 0, "warning", "web", f"No earlier history: {error}", "")


def _application(guards: Guards, door: Door) -> web.Application:
    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        resource = request.match_info.route.resource
        try:
            guards.check(request, stops=resource is not None and resource.canonical in STOPPING_ROUTES)
            door.note_use(request.transport)
            return await handler(request)
        except Refusal as refusal:
            status, why = refusal.status, str(refusal)
        except ScanSilent:
            status, why = 503, "The scan does not answer."
        except web.HTTPException as error:
            status, why = error.status, f"{error.reason}."
        challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
        return web.json_response({"error": why}, status=status, headers=challenge)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app = web.Application(middlewares=[guarded], client_max_size=MOST_BODY_BYTES)
    app.on_response_prepare.append(add_headers)
    return app
