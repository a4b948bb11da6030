"""`axisloop verify` on one twin in virtual time, with the mechanics watched throughout."""

import json

from ruamel.yaml import YAML

from support.commissioning import FAMILIES
from support.generic import eds
from support.machines import axis

DRIVES = {**FAMILIES, "cia402": axis("cia402", eds=eds()), "presets": axis("csd5", mode="velocity")}


class Verification:
    def __init__(self, shop, family, keys=None, sections=None, others=None, **twin):
        """`keys` are the axis's; `twin` is its entry under `simulation`. `others` are more axes."""
        self.shop, self.entry, self.twin = shop, {**DRIVES[family], **(keys or {})}, twin
        sections = {"simulation": {"axes": {"x": twin}}, **(sections or {})}
        self.rig = shop.build({"x": self.entry, **(others or {})}, **sections).rig
        self.motor, self.wire = self.rig.motors["x"], self.rig.wires[self.entry["bus"]]
        self.farthest = self.fastest = 0.0
        self.on_frame = lambda way, frame: frame
        start = self.motor.position

        def watch(way, frame):
            self.farthest = max(self.farthest, abs(self.motor.position - start))
            self.fastest = max(self.fastest, abs(self.motor.velocity))
            return self.on_frame(way, frame)

        self.wire.filter = watch

    def run(self, *options):
        path = self.shop.folder / "report.json"
        self.result = self.shop("verify", "x", "--report", path, *options)
        self.status, self.text = self.result.exit_code, self.result.output
        self.report = json.loads(path.read_text()) if path.exists() else None
        return self

    def move(self, *options):
        return self.run("--move", "--yes", *options)

    def __getitem__(self, point):
        return self.report["points"][point]["answer"]

    def verdict(self, point):
        return self.report["points"][point]["verdict"]

    def assert_safe(self, travel=1.0):
        self.shop.wait(0.3)
        assert self.farthest < travel
        assert (self.motor.mode, self.motor.velocity) == ("off", 0)

    def advised(self):
        """The axis's entry, with the settings that were printed."""
        return {**self.entry, **self.printed().get("axes", {}).get("x", {})}

    def printed(self):
        return YAML(typ="safe").load(self.result.stdout.partition("Set in the machine file:")[2]) or {}

    def divert(self, index, other):
        """SDOs for one object reach another, so the drive takes a value and does not act on it."""
        before, asked = self.on_frame, []

        def on_frame(way, frame):
            can_id, data = frame
            named = int.from_bytes(data[1:3], "little")
            if way == "tx" and can_id & ~0x7F == 0x600:
                asked[:] = [named]
            if can_id & ~0x7F in (0x580, 0x600) and asked == [index]:
                data = data[:1] + (other if way == "tx" else index).to_bytes(2, "little") + data[3:]
            return before(way, (can_id, data))

        self.on_frame = on_frame
        return self
