"""A machine on which any command can meet any other, and programs that give commands in every scan."""

from axisloop.axes import Cam
from axisloop.runtime import next_scan
from support.machines import Bench, axis
from support.tables import FAMILIES, HERE, POSITIONERS, chained, row
from support.variants import CANOPEN

STORERS = [family for family in POSITIONERS if family not in CANOPEN]
CAM = Cam([(0, 0), (50, 20), (100, 0)], periodic=True)
GROUPS = {
    "cartesian": {"type": "cartesian", "axes": ["x", "y"]},
    "gantry": {"type": "gantry", "axes": ["x", "y"], "max_skew": 0.5},
    "vehicle": {"type": "differential", "left": "x", "right": "y", "track": 0.5},
}


def cell(family, group="cartesian", y=None, simulation=None, rows=None, **settings):
    """The axes x and y as the group g, the virtual axis v, the table t, and two stop inputs."""
    homing = HERE if family in POSITIONERS else None
    partner = FAMILIES[family if family in CANOPEN else "2eld2"]
    return Bench(
        {
            "x": axis(**FAMILIES[family], **{"homing": homing, **settings}),
            "y": axis(**partner, address=2, **{"homing": HERE, **(y or {})}),
        },
        cycle="10 ms",
        groups={"g": GROUPS[group], "v": {"type": "virtual", "max_velocity": 200, "max_acceleration": 1000}},
        tables={"t": rows or chained(row(30), row(20))},
        variables={"controlled": {"type": "bool"}, "quick": {"type": "bool"}},
        stop={"inputs": {name: {"reaction": name} for name in ("controlled", "quick")}},
        simulation=simulation or {},
    ).ready()


class Program:
    """Calls `action` in every scan until it is set to another, and keeps what it returns."""

    def __init__(self, b, action):
        self.action, self.results = action, []
        b.machine.background.start(self._run())

    async def _run(self):
        while True:
            if self.action:
                self.results.append(self.action())
            await next_scan()


def places(b, seconds, *names):
    """The true positions in each scan of this time."""
    rows, end = [], b.time + seconds
    b.run_until(lambda: rows.append(tuple(map(b.true_position, names))) or b.time >= end)
    return rows


def way(b, seconds, *names):
    """The furthest that any of these axes moves in this time."""
    return max(max(column) - min(column) for column in zip(*places(b, seconds, *names), strict=True))


def warnings(b):
    return [event.text for event in b.events if event.level == "warning"]


def cases(table):
    """From {name: (families, ...)}, the rows (family, name)."""
    return [(family, name) for name, (families, *_) in table.items() for family in families]
