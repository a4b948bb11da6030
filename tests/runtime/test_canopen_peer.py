"""Our CANopen master against canopen's `LocalNode`, an SDO server that we did not write."""

import canopen
import pytest
from canopen.objectdictionary import DOMAIN, UNSIGNED8, UNSIGNED16, UNSIGNED32, ODRecord, ODVariable

from axisloop.runtime.canopen.layout import Slot
from axisloop.runtime.canopen.mapping import Mapper
from axisloop.runtime.canopen.master import CanSettings, Master
from axisloop.runtime.canopen.pdo import Entry, Pdo, Rate
from axisloop.runtime.canopen.sdo import SdoAborted
from axisloop.runtime.faults import Faults
from axisloop.runtime.timing import Supervision


class Peer(canopen.Network):
    """canopen's network, as a port of our master."""

    def __init__(self):
        super().__init__()
        self.frames = []

    def send_message(self, can_id, data, remote=False):
        self.frames.append((can_id, bytes(data)))

    def send(self, can_id, data):
        self.notify(can_id, bytearray(data), 0.0)
        return True

    def receive(self):
        frames, self.frames = self.frames, []
        return frames


def variable(index, sub, kind, default=0, access="rw"):
    entry = ODVariable(f"{index:x}.{sub}", index, sub)
    entry.data_type, entry.default, entry.access_type = kind, default, access
    return entry


@pytest.fixture
def link():
    dictionary = canopen.ObjectDictionary()
    dictionary.add_object(variable(0x1000, 0, UNSIGNED32, 402, "ro"))
    dictionary.add_object(variable(0x2000, 0, DOMAIN, b"-"))
    dictionary.add_object(variable(0x2001, 0, UNSIGNED16))
    for index, kinds in (
        (0x1800, [UNSIGNED8, UNSIGNED32, UNSIGNED8]),
        (0x1A00, [UNSIGNED8, *[UNSIGNED32] * 4]),
    ):
        record = ODRecord(f"{index:x}", index)
        for sub, kind in enumerate(kinds):
            record.add_member(variable(index, sub, kind))
        dictionary.add_object(record)
    peer = Peer()
    local = peer.create_node(5, dictionary)
    master = Master(
        "can0", CanSettings(type="can", channel="-", bitrate=500000), 0.004, Supervision(), Faults()
    )
    master.port, node = peer, master.add(5)
    master.plan()

    def run(wait):
        steps = wait.__await__()
        for scan in range(2000):
            master.sync(scan * 4_000_000)
            master.receive(scan * 4_000_000)
            try:
                next(steps)
            except StopIteration as end:
                return end.value
            master.flush()
        raise AssertionError("it never ended")

    return node, local, run


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 7, 8, 14, 15, 100])
def test_expedited_and_segmented_transfers_go_both_ways(link, length):
    node, local, run = link
    data = bytes(range(1, length + 1))
    run(node.download(0x2000, 0, data))
    assert local.get_data(0x2000, 0) == data
    local.set_data(0x2000, 0, data[::-1])
    assert run(node.upload(0x2000)) == data[::-1]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (Entry(0x1000, 0, "I"), "read-only"),
        (Entry(0x3000, 0, "I"), "does not exist"),
        (Entry(0x2001, 0, "I"), "length"),
    ],
)
def test_an_abort_is_named(link, entry, cause):
    node, _, run = link
    with pytest.raises(SdoAborted, match=cause):
        run(node.write(entry, 1))


def test_the_peer_reads_our_map_and_follows_nmt_and_emergencies_arrive(link):
    node, local, run = link
    pdo = Pdo(0, 0x185, [Entry(0x2001, 0, "H"), Entry(0x1000, 0, "I")], Rate.EVERY_SCAN)
    run(Mapper(node, Slot(0, 4), transmit=True).apply(pdo))
    local.tpdo.read()
    theirs = local.tpdo[1]
    assert (theirs.cob_id, theirs.enabled, theirs.trans_type) == (0x185, True, 1)
    assert [(entry.index, entry.length) for entry in theirs.map] == [(0x2001, 16), (0x1000, 32)]
    node.master.command(1, 5)
    local.emcy.send(0x8611, 1)
    run(node.greet())
    assert local.nmt.state == "OPERATIONAL" and node.emergency[:3] == b"\x11\x86\x01"
