"""The 2ELD2 driver against canopen's `LocalNode` with Leadshine's EDS: a node that we did not write."""

import canopen

from axisloop.runtime.ports import REMOTE
from support.canopen import vendor_file
from support.machines import Bench, axis


class LocalDrive(canopen.Network):
    """A port with that node behind it. It is no drive, so its TPDOs and heartbeat are sent for it."""

    def __init__(self):
        super().__init__()
        self.frames, self.refused = [], []
        self.node = node = self.create_node(1, vendor_file("leadshine-ld2-can.eds"))
        node.nmt.start_heartbeat = lambda _: None
        node.set_data(0x6041, 0, b"\x40\x02")

    def send_message(self, can_id, data, remote=False):
        self.frames.append((can_id, bytes(data)))
        if can_id == 0x581 and data[0] == 0x80 and self.writing:
            self.refused.append(bytes(data[1:]).hex())

    def send(self, can_id, data):
        self.writing = can_id == 0x601 and data[0] >> 5 == 1
        if can_id != 0x80:
            self.notify(can_id & ~REMOTE, bytearray(data), 0.0)
        elif self.node.nmt.state == "OPERATIONAL":
            self.node.tpdo.read()
            for pdo in filter(lambda pdo: pdo.enabled, self.node.tpdo.values()):
                values = (self.node.get_data(entry.index, entry.subindex) for entry in pdo.map)
                self.frames.append((pdo.cob_id, b"".join(values)))
            self.frames.append((0x701, b"\x05"))
        return True

    def receive(self):
        frames, self.frames = self.frames, []
        return frames


def test_it_is_set_up_with_no_write_refused():
    b, drive = Bench({"x": axis()}, io={"lamp": {"axis": "x", "output": 1}}), LocalDrive()
    b.machine.masters["can0"].port = drive
    b.start()
    assert b["x.valid"].value and not b.faults and not drive.refused
    drive.node.rpdo.read()
    first = drive.node.rpdo[1]
    assert (first.cob_id, [entry.index for entry in first.map]) == (0x201, [0x6040, 0x607A, 0x6060])
    assert [drive.node.sdo[index].raw for index in (0x605A, 0x6072, 0x6073)] == [2, 3000, 3000]
