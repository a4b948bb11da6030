"""One CSD5 axis, x, on a 10 mm screw."""

from pytest import approx

from axisloop.axes.drives.contract import Profile, StoredRow
from support.machines import Bench, axis

HERE = {"method": "here"}
SWITCH = {"method": "switch", "velocity": 40, "creep": 5}


class Csd5Bench(Bench):
    def __init__(self, mechanics=None, line=None, **settings):
        simulation = {"axes": {"x": mechanics or {}}, "buses": {"rs485": line or {}}}
        super().__init__({"x": axis("csd5", **settings)}, simulation=simulation)
        self.x, self.drive, self.wire = self["x"], self.joints["x"].drive, self.rig.wires["rs485"]
        self.wire.log = []

    @property
    def twin(self):
        self.rig.advance(self.clock.now())
        return self.rig.twins["x"]

    @property
    def place(self):
        return self.true_position("x")

    @property
    def speed(self):
        return self.true_velocity("x")

    def do(self, *commands):
        """Each is a method's name, or that and its arguments."""
        self.start()
        for command in commands:
            name, *arguments = (command,) if isinstance(command, str) else command
            result = self.run(getattr(self.x, name)(*arguments))
        return result

    def written(self):
        """The first address of each write on the wire."""
        sent = (frame for _, direction, frame in self.wire.log if direction == "tx")
        return [int.from_bytes(frame[2:4]) for frame in sent if frame[1] in (6, 16)]

    def lose(self, direction, begins, times=1):
        """Drop the next frames that begin so. The list that is returned fills with them."""
        lost = []

        def drop(way, frame):
            if way == direction and frame.startswith(bytes.fromhex(begins)) and len(lost) < times:
                return lost.append(frame)
            return frame

        self.wire.filter = drop
        return lost

    def rows(self, *rows):
        """Rows of (number, "to" or "by", mm, then, next), at 100 mm/s with a short dwell."""
        to_drive = self.joints["x"].to_drive
        return [
            StoredRow(
                n, how == "to", to_drive(mm) if how == "to" else mm / 10, Profile(10, 100, 50), 0.1, *then
            )
            for n, how, mm, *then in rows
        ]


def near(value, tolerance=0.011):
    return approx(value, abs=tolerance)
