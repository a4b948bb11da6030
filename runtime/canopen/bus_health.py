"""When a bus's adapter is opened again, and what to tell the user about a bus that has failed.

Some adapters tell nothing of bus-off, and stay so until their channel is closed and opened. All that the
master sees of that is silence.
"""

CHECK_BUS = "Check the wiring, the bit rate, the two 120 Ω terminators, and that some node has power."

_RETRY_NS = 500_000_000
_SILENCE_NS = 1_000_000_000


class ReopenTimer:
    def __init__(self) -> None:
        self._since_ns: int | None = None

    def restart(self, now_ns: int) -> None:
        self._since_ns = now_ns

    def due(self, now_ns: int, failed: bool, silent: bool) -> bool:
        """`failed`: the adapter has said so. `silent`: nodes should be heard, and none is."""
        if self._since_ns is not None and (failed or silent):
            if now_ns - self._since_ns < (_RETRY_NS if failed else _SILENCE_NS):
                return False
            self._since_ns = now_ns
            return True
        self._since_ns = now_ns
        return False


def restart_ms_command(channel: str, bitrate: int) -> str:
    """Has the kernel restart a SocketCAN controller after bus-off. It can be set only while down."""
    return f"ip link set {channel} down; ip link set {channel} up type can bitrate {bitrate} restart-ms 100"


def bus_off_remedy(interface: str, channel: str, bitrate: int) -> str:
    if interface != "socketcan":
        return f"{CHECK_BUS} The adapter is opened again until it works."
    return (
        f'{CHECK_BUS} If it stays bus-off, run "ip link set {channel} type can restart" as root. '
        f'To make that automatic: "{restart_ms_command(channel, bitrate)}".'
    )
