"""What real CANopen drives and their files do differently. A correct driver lives with any mix of these."""

from itertools import pairwise

from support.generic import COUNTS, IN_RPM, RPM, TENTHS_OF_A_DEGREE, eds, mode_bits
from support.machines import BUSES
from support.tables import HERE

CAP = {"max_velocity": 0.85, "max_acceleration": 0.7}
"""A drive's caps, as shares of the machine file's limits."""

_NODE = {
    "boot_ms": [400],
    "cob_id_bit30": [True],
    "fixed_cob_ids": [True],
    "unmappable": [[0x6081, 0x6083, 0x6084], [0x6071, 0x6077], [0x60FD], [0x606C]],
    "tpdo_types": [[1], [1, 253, 255], [254, 255]],
    "rpdo_types": [[1], [255]],
    "pad_tpdos": [True],
    "start_stopped": [True],
    "sdo_delay_ms": [20, 150],
    "stray_emergency": [0x8120, 0x3220],
}
_DRIVE = {
    "acknowledge": ["normal", "never", "stuck"],
    "acknowledge_delay_ms": [15],
    "stale_status_ms": [40],
    "mode_delay_ms": [20],
    "mode_display_needs_start": [False, True],
    "status_bit14": [False, True],
    "halt_resumes": [False],
    "relative_to": ["demand", "actual"],
    "wrap": ["short"],
    "start_enabled": [True],
    "first_enable_ms": [300, 2500],
    "brake_needs_disable_operation": [True],
}
_OWN = {
    "2eld2": {
        "mode_zero_faults": [False],
        "pv_velocity_unit": ["command"],
        "watchdog_fed_by": ["own"],
        "sdo_length": ["strict", "any"],
    },
    "cia402": {"cyclic_needs_rpdo": [True], "period_must_match": [True], "cyclic_ignores_halt": [False]},
}
_FILE = {
    "units": [IN_RPM, (COUNTS, RPM, None), (TENTHS_OF_A_DEGREE, RPM, None)],
    "guarding": [True],
    "default_maps": ["rw", "ro"],
    "without": [[0x60FD], [0x606C], [0x603F, 0x6077]],
    "entries": [4],
    "modes": [mode_bits(1, 3, 4, 6), mode_bits(1, 3, 4, 6, 7), mode_bits(1, 3, 6, 8, 10)],
}
_OPTIONS = {
    (0x6007, 0): [1, 2, 3, {"value": 1, "access": "ro"}],  # It is 0 otherwise.
    (0x605A, 0): [{"value": 2, "access": "ro"}, {"value": 6, "access": "ro"}],
    (0x605D, 0): [{"value": 1, "access": "ro"}],
    (0x60C2, 2): [{"value": -3, "access": "ro"}],
}


def _some(rng, chance, choices):
    return {name: rng.choice(values) for name, values in choices.items() if rng.random() < chance}


def add_quirks(machine, rng):
    """Some machines get none, and some get many."""
    chance = rng.choice([0, 0.1, 0.2, 0.35])
    for names in _nodes(machine, rng) if chance else ():
        node = _some(rng, chance, _NODE)
        capped = rng.random() < chance
        if machine.families[names[0]] == "cia402":
            _describe(machine, rng, chance, names, node, capped)
        else:
            _set_up_2eld2(machine, rng, names[0], capped)
        for name in names:
            drive = _some(rng, chance, _DRIVE | _OWN[machine.families[name]])
            if machine.axes[name].get("homing") == HERE:
                drive |= _some(rng, chance, {"initial_position": [2**31 - 5000, -123_456]})
            if drive.get("start_enabled") and machine.kind in ("bus", "axis"):
                drive |= {"old_mode": rng.choice([3, 4]), "old_velocity": 300, "old_torque": 35}
            twin = machine.twin(name)
            twin["behaviour"] = node | drive | twin.get("behaviour", {})
        if node.get("sdo_delay_ms", 0) > 50:
            used = {entry["bus"] for entry in machine.axes.values()}
            slow = {"can0": BUSES["can0"] | {"sdo_timeout": "500 ms"}}
            machine.sections["buses"] = {name: BUSES[name] for name in sorted(used)} | slow


def _nodes(machine, rng):
    """The axes of each CANopen node. Two generic drives may be one."""
    nodes = {name: [name] for name in machine.axes if machine.on_can(name)}
    for first, second in pairwise(name for name in machine.axes if machine.families[name] == "cia402"):
        if first in nodes and rng.random() < 0.5:
            nodes[first] += nodes.pop(second)
            machine.axes[second] |= {"address": machine.axes[first]["address"], "axis": 2}
    return list(nodes.values())


def _cap(machine, name, key):
    """In turns a second, or a second squared."""
    entry = machine.axes[name]
    machine.caps.setdefault(name, {})[key] = most = CAP[key] * entry[key]
    return most / entry["units_per_rev"]


def _set_up_2eld2(machine, rng, name, capped):
    twin = machine.twin(name)
    twin.setdefault("behaviour", {})["defaults"] = rng.choice(["manual", "eds"])
    twin["parameters"] = {"Pr4.43": rng.choice([0, 1, 1, 1])}
    if capped:
        key, unit = rng.choice([("0x607F", machine.axes[name]["counts_per_rev"]), ("Pr3.24", 60)])
        twin["parameters"][key] = round(_cap(machine, name, "max_velocity") * unit)


def _describe(machine, rng, chance, names, node, capped):
    file, objects = _some(rng, chance, _FILE), _some(rng, chance, _OPTIONS)
    if file.get("default_maps") == "rw":
        node |= _some(rng, 0.7, {"pdo_map": ["abort", "ignore"]})
    if len(names) > 1:
        file |= {"axes": 2, "pdo_step": rng.choice([4, 0x40])}
        if file.get("default_maps") == "ro" or "pdo_map" in node:
            node.pop("fixed_cob_ids", None)  # No PDO could ever carry the second axis.
    for place, name in enumerate(names):
        if file.get("units", [None])[0] == TENTHS_OF_A_DEGREE:
            machine.axes[name]["counts_per_rev"] = 3600
        unit = 60 if "units" in file else machine.axes[name]["counts_per_rev"]
        for key, indexes in (("max_velocity", [0x607F]), ("max_acceleration", [0x60C5, 0x60C6])):
            for index in indexes * capped:
                objects[index + 0x800 * place, 0] = round(_cap(machine, name, key) * unit)
        for number in range(4):  # The event timers, by which a TPDO that is not synchronous comes.
            objects[0x1800 + file.get("pdo_step", 0) * place + number, 5] = {"type": "H"}
    path = eds(**file, objects=objects, sync_period=True)
    file |= {f"{index:04X}": value for (index, _), value in objects.items() if index >= 0x6000}
    for name in names:
        machine.axes[name]["eds"] = path
        machine.files[name] = file
