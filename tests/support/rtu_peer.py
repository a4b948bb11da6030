"""pymodbus's client, joined to a simulated slave by a loopback socket that carries RTU frames."""

import socket
import threading
from contextlib import contextmanager

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient


@contextmanager
def pymodbus_client(answer):
    def serve(listener):
        with listener.accept()[0] as line:
            while frame := line.recv(256):
                line.sendall(answer(frame))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = threading.Thread(target=serve, args=(listener,), daemon=True)
        server.start()
        port = listener.getsockname()[1]
        with ModbusTcpClient("127.0.0.1", port=port, framer=FramerType.RTU, timeout=10) as client:
            yield client
        server.join(10)
