"""How a node and its master notice that the other has gone: by heartbeats, or by guarding."""

from contextlib import suppress

from axisloop.runtime.canopen.description import Description
from axisloop.runtime.canopen.node import Node
from axisloop.runtime.canopen.pdo import Entry
from axisloop.runtime.canopen.sdo import SdoAborted

PRODUCER, CONSUMERS = Entry(0x1017, 0, "H"), Entry(0x1016, 0, "B")
GUARD_TIME, LIFE_TIME_FACTOR = Entry(0x100C, 0, "H"), Entry(0x100D, 0, "B")


def can_watch(file: Description, master_id: int) -> bool:
    """Whether the node has a way to notice that we have gone."""
    consumer = Entry(CONSUMERS.address, 1, "I")
    consumes = file.writable(consumer) and file.limits(consumer)[1] > master_id << 16
    return consumes or (file.writable(GUARD_TIME) and file.writable(LIFE_TIME_FACTOR))


async def arm(node: Node, watch_us: bool = True) -> bool:
    """Have the node show that it is alive, and watch us. Says whether it does watch."""
    master = node.master
    period = max(round(master.heartbeat * 1000), 1)
    master.guarded.pop(node, None)
    node.watch_by = None
    beats = await node.prefer(PRODUCER, [period]) == period
    if watch_us:
        with suppress(SdoAborted):
            await _consume_heartbeat(node)
    if not node.watch_by and (watch_us or not beats) and await _guard(node, period):
        master.guarded[node] = None
    node.beats = beats or node in master.guarded
    return node.watch_by is not None


async def _consume_heartbeat(node: Node) -> None:
    """Other nodes' entries are kept. With none to spare, the first gives way."""
    master = node.master
    for sub in (*range(1, min(await node.get(CONSUMERS) or 1, 127) + 1), 1):
        held = await node.read(entry := Entry(CONSUMERS.address, sub, "I"))
        if held >> 16 & 0xFF in (0, master.node_id) or not held & 0xFFFF:
            break
    if held:  # From 0, so that a node which has already missed us begins to watch again.
        await node.write(entry, 0)
    wanted = master.node_id << 16 | round(master.watchdog * 1000)
    if await node.prefer(entry, [wanted], 0) == wanted:
        node.watch_by = entry


async def _guard(node: Node, period: int) -> bool:
    """A node that sends a heartbeat may not be guarded."""
    if await node.prefer(GUARD_TIME, [period]) != period:
        return False
    factor = max(round(node.master.watchdog * 1000 / period), 2)
    if await node.prefer(LIFE_TIME_FACTOR, [factor]) != factor or await node.prefer(PRODUCER, [0]):
        return False
    node.watch_by = LIFE_TIME_FACTOR
    return True
