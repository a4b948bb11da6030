"""Reading from the scan at no cost to it."""

import time
from collections.abc import Iterator
from typing import Any

from axisloop.runtime.worker import Channel

_PAUSE_SECONDS = 0.02


def batches(channel: Channel) -> Iterator[list[Any]]:
    """What has come, if anything, until the other end has gone.

    A reader that waits on the socket has to be woken by the sender, which takes it longer than a scan.
    """
    while (messages := channel.receive(1 << 30)) or channel.alive:
        yield messages
        if not messages:
            channel.flush()
            time.sleep(_PAUSE_SECONDS)
