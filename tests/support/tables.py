"""Rows, and a record of what the mechanics did while a table ran."""

from support.generic import eds
from support.machines import Bench, axis

HERE = {"method": "here"}
FAMILIES = {
    "2eld2": {"drive": "2eld2"},
    "cia402": {"drive": "cia402", "eds": eds()},
    "csd5": {"drive": "csd5"},
    "csd5 velocity": {"drive": "csd5", "mode": "velocity"},
    "fda6000": {"drive": "fda6000"},
    "fda6000c": {"drive": "fda6000c"},
    "fda6000c standard": {"drive": "fda6000c", "dialect": "standard"},
    "fda7000c": {"drive": "fda7000c"},
}
POSITIONERS = [name for name in FAMILIES if name not in ("csd5 velocity", "fda6000")]


def row(position, type="absolute", **cells):
    return {"position": position, "type": type, **cells}


def chained(*rows):
    """Each row leads to the one after it."""
    return [{"next": place + 1, **entry} for place, entry in enumerate(rows[:-1])] + [rows[-1]]


def table_bench(rows, family="2eld2", simulation=None, **settings):
    """The axis "x", enabled and homed, and the table "t"."""
    x = axis(**{"homing": HERE, **FAMILIES[family], **settings})
    return Bench({"x": x}, tables={"t": rows}, simulation=simulation or {}).ready()


def follow(bench, command, name="x"):
    """The true positions, a scan apart, until the command has ended well."""
    places = []
    bench.run_until(lambda: places.append(bench.true_position(name)) or not command.busy)
    assert command.done, command.reason
    return places


def rests(places, scans=12):
    """Where the axis stood for this many scans on end, to 0.1."""
    found = []
    for end in range(scans, len(places) + 1):
        window = places[end - scans : end]
        if max(window) - min(window) < 0.01 and (not found or abs(found[-1] - window[-1]) > 0.15):
            found.append(round(window[-1], 1) + 0.0)
    return found
