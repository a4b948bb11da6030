"""Who may: the token, Host and Origin, and limits on rates and connections."""

import asyncio
import hmac
import ipaddress
import re
import socket
import time
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from aiohttp import web

MOST_CONNECTIONS = 64
MOST_BODY_BYTES = 1024
READS_PER_SECOND, CHANGES_PER_SECOND = 200, 40
"""For each client address, with bursts of twice as many. Requests that carry the token count apart."""
_MOST_CLIENTS = 1024
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "axisloop",
}


class Refusal(Exception):
    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class Guards:
    def __init__(self, token: str, hosts: Iterable[str]) -> None:
        self._credentials = f"Bearer {token}".encode()
        own = socket.gethostname()
        self._hosts = {name.lower() for name in ("localhost", own, f"{own}.local", *hosts)}
        self._credit: dict[tuple[object, ...], tuple[float, float]] = {}

    def has_token(self, request: web.Request) -> bool:
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        return hmac.compare_digest(offered, self._credentials)

    def check(self, request: web.Request, stops: bool) -> None:
        """`stops` marks a request that only brings things to rest. No rate limit holds that back."""
        trusted, changes = self.has_token(request), request.method not in ("GET", "HEAD")
        if not (trusted and stops):
            rate = CHANGES_PER_SECOND if changes else READS_PER_SECOND
            self._spend((request.remote, trusted, changes), rate)
        host = request.headers.get("Host", "").lower()
        if not self._is_ours(host):
            raise Refusal(403, "This server does not go by that name. Add it to AXISLOOP_WEB_HOSTS.")
        if request.headers.get("Origin", f"http://{host}").lower() not in (
            f"http://{host}",
            f"https://{host}",
        ):
            raise Refusal(403, "Requests from other sites are refused.")
        if changes and not trusted:
            raise Refusal(401, 'A change needs the token, as "Authorization: Bearer TOKEN".')

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this machine, but not a bare address."""
        if not (match := _HOST.fullmatch(host)):
            return False
        name = match[1] or match[2]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._hosts
        return True

    def _spend(self, key: tuple[object, ...], rate: float) -> None:
        now = time.monotonic()
        credit, then = self._credit.pop(key, (2 * rate, now))
        credit = min(credit + (now - then) * rate, 2 * rate)
        self._credit[key] = credit - (credit >= 1), now
        if len(self._credit) > _MOST_CLIENTS:
            del self._credit[next(iter(self._credit))]
        if credit < 1:
            raise Refusal(429, "Too many requests.")


class Door:
    """Limits connections. When all are taken the busiest client loses its idlest, so nobody is locked out."""

    def __init__(self) -> None:
        self._open: dict[asyncio.BaseTransport, str] = {}
        """With its client's address, the one that has been idle longest first."""

    def admit(self, transport: asyncio.BaseTransport) -> None:
        self._open = {known: client for known, client in self._open.items() if not known.is_closing()}
        if len(self._open) >= MOST_CONNECTIONS:
            [(busiest, _)] = Counter(self._open.values()).most_common(1)
            idlest: Any = next(known for known, client in self._open.items() if client == busiest)
            idlest.abort()
        self._open[transport] = (transport.get_extra_info("peername") or ("",))[0]

    def note_use(self, transport: asyncio.BaseTransport | None) -> None:
        if transport in self._open:
            self._open[transport] = self._open.pop(transport)


class Entrance(asyncio.Protocol):
    """Takes a new connection through the door, and hands it to the HTTP server."""

    def __init__(self, door: Door, server: Callable[[], asyncio.Protocol]) -> None:
        self._door, self._server = door, server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._door.admit(transport)
        transport.set_protocol(protocol := self._server())
        protocol.connection_made(transport)
