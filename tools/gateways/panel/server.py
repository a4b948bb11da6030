"""The server's process. pymodbus decodes, carries out and frames each request.

Connections are handled here, since pymodbus's own server has no list of clients and no limits, and keeps
only the last of several requests that arrive together.
"""

import asyncio
import ipaddress
import logging
import socket
import struct
import time
from contextlib import suppress
from typing import Any, cast

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from axisloop.runtime.worker import Channel
from axisloop.tools.gateways.panel.layout import Slot
from axisloop.tools.gateways.panel.settings import PanelSettings
from axisloop.tools.gateways.panel.store import Session, Store

_HEADER = struct.Struct(">HHHB")
_MOST_PDU_BYTES = 253
_FIXED_LENGTH, _COUNTED = (1, 2, 3, 4, 5, 6), (15, 16)
_COIL_STATES = (b"\x00\x00", b"\xff\x00")
_FRAME_SECONDS = 3.0
"""For the rest of a request that has begun, and for a client to take its reply."""
_IDLE_SECONDS = 10.0
"""A connection that has been quiet for this long gives way to a new one, if there is no other room."""
_BURST_SECONDS = 0.1


class Server:
    def __init__(self, store: Store, settings: PanelSettings) -> None:
        self._store, self._settings = store, settings
        self._allowed = [ipaddress.ip_network(net) for net in settings.allow or ("127.0.0.0/8", "::1")]
        self._decoder = DecodePDU(True)
        self._framer = FramerSocket(self._decoder)
        self._heard: dict[asyncio.StreamWriter, float] = {}

    def _admit(self, writer: asyncio.StreamWriter) -> str | None:
        if not (peer := writer.get_extra_info("peername")):
            return None
        client = ipaddress.ip_address(peer[0])
        client = getattr(client, "ipv4_mapped", None) or client
        if not any(client in net for net in self._allowed):
            self._store.warn(
                f"{client} was turned away.", "If it is a panel of yours, add it to panel.allow."
            )
            return None
        if len(self._heard) >= self._settings.max_connections:
            # A panel that lost its power leaves a connection behind.
            oldest = min(self._heard, key=self._heard.__getitem__)
            if time.monotonic() - self._heard[oldest] < _IDLE_SECONDS:
                text = f"{client} was turned away: {len(self._heard)} connections are in use."
                self._store.warn(text, "Raise panel.max_connections.")
                return None
            del self._heard[oldest]
            oldest.transport.abort()
        self._heard[writer] = time.monotonic()
        return str(client)

    async def attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if client := self._admit(writer):
                with suppress(OSError, EOFError, asyncio.CancelledError):
                    await self._converse(Session(self._store, client), reader, writer)
        finally:
            self._heard.pop(writer, None)
            writer.transport.abort()

    async def _converse(
        self, session: Session, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        writer.transport.set_write_buffer_limits(0)
        due = 0.0
        while True:
            first = await reader.readexactly(1)
            async with asyncio.timeout(_FRAME_SECONDS):
                header = first + await reader.readexactly(_HEADER.size - 1)
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if protocol or not 1 <= length - 1 <= _MOST_PDU_BYTES:
                    return
                request = await reader.readexactly(length - 1)
            if writer not in self._heard:
                return
            now = self._heard[writer] = time.monotonic()
            due = max(due, now - _BURST_SECONDS) + 1 / self._settings.max_rate
            await asyncio.sleep(due - now)
            reply = await self._answer(session, request)
            reply.transaction_id, reply.dev_id = transaction, unit
            writer.write(self._framer.buildFrame(reply))
            async with asyncio.timeout(_FRAME_SECONDS):
                await writer.drain()

    async def _answer(self, session: Session, data: bytes) -> ModbusPDU:
        function = data[0]
        if function not in _FIXED_LENGTH + _COUNTED:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        # pymodbus would pass over spare bytes, and take any value but zero for "on".
        malformed = (function in _FIXED_LENGTH and len(data) != 5) or (
            function == 5 and data[3:] not in _COIL_STATES
        )
        request = None
        with suppress(ModbusException):  # Some releases raise, and others return None.
            request = None if malformed else self._decoder.decode(data)
        if request is None:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        return await request.datastore_update(cast(Any, session), 0)


def serve(
    channel: Channel, descriptor: int, slots: list[Any], settings: dict[str, Any], stale_ns: int
) -> None:
    async def run() -> None:
        store = Store(channel, [Slot(*slot) for slot in slots], panel.word_order, stale_ns)
        asyncio.get_running_loop().add_reader(channel.fileno(), store.receive)
        channel.send("ready")
        await store.filled.wait()
        listener = socket.socket(fileno=descriptor)
        try:
            server = await asyncio.start_server(Server(store, panel).attend, sock=listener, limit=1024)
        except OSError as error:
            store.warn(f"the Modbus TCP port cannot be used: {error.strerror}.", "")
            return
        await store.ended.wait()
        server.close()

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    panel = PanelSettings(**settings)
    asyncio.run(run())
