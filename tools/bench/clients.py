"""An operator's browser and a touch panel, as the lateness benchmark's own servers see them."""

import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from axisloop.runtime.errors import MachineError

_READ_TWO_REGISTERS = bytes.fromhex("0001 0000 0006 01 03 0000 0002")


def use_servers(web_port: int, panel_port: int, until: Callable[[], bool], flood: bool) -> None:
    """One client asks each twenty times a second. In a flood, four ask as fast as they can."""
    clients, pause = (4, 0.0) if flood else (1, 0.05)
    with ThreadPoolExecutor(clients) as pool:
        if not sum(pool.map(lambda _: _ask(web_port, panel_port, until, pause), range(clients))):
            raise MachineError("The benchmark's servers never answered.")


def _ask(web_port: int, panel_port: int, until: Callable[[], bool], pause: float) -> int:
    answers = 0
    while not until():
        try:
            with (
                closing(HTTPConnection("127.0.0.1", web_port, timeout=5)) as page,
                socket.create_connection(("127.0.0.1", panel_port), timeout=5) as panel,
            ):
                while not until():
                    page.request("GET", "/api/image")
                    (reply := page.getresponse()).read()
                    panel.sendall(_READ_TWO_REGISTERS)
                    answers += panel.recv(260)[7:8] == b"\x03" and reply.status == 200
                    time.sleep(pause)
        except (OSError, HTTPException):
            time.sleep(0.1)  # They are not up yet, or no longer.
    return answers
