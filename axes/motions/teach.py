"""Teaching: the present position of an axis becomes that of a table's row."""

import math
from collections.abc import Mapping
from copy import copy

from axisloop.axes.core.joint import Joint
from axisloop.axes.motions import table_route
from axisloop.axes.trajectory.index_table import IndexTable, TableRow, contents_of
from axisloop.runtime.errors import MachineError


def teach(joint: Joint, table: IndexTable, row: int | str | TableRow, joints: Mapping[str, Joint]) -> float:
    found = table_route.require_suited(joint, table)[row]
    if found.type != "absolute":
        raise MachineError(f"{found} is incremental, so it holds no position")
    joint.require_reference()
    sent = abs(joint.supervisor.heading) > joint.tolerance  # however slowly, and even if not yet
    if not joint.drive.valid or sent or abs(joint.velocity) > 0.1 * joint.settings.units_per_rev:
        raise MachineError(f"{joint.name} is moving" if joint.drive.valid else "its position is not known")
    # The last target, if the axis is there, has none of the feedback's noise.
    there = joint.goal is not None and abs(joint.goal - joint.unwrapped) <= joint.tolerance
    digits = 1 - math.floor(math.log10(joint.tolerance))
    position = round(joint.setpoint, 9) if there else round(joint.position, digits)
    joint.require_within_limits(position)
    taught = copy(table)
    contents_of(taught).teach(found.index, position + 0.0)
    for user in dict.fromkeys([joint, *(joints[name] for name in contents_of(table).axes)]):
        known = {refusal.row.index for refusal in table_route.check_alone(user, table)}
        for refusal in table_route.check_alone(user, taught):
            if refusal.row.index not in known:  # Saved, it would keep the machine from loading.
                raise MachineError(f"{user.name} could then not run {refusal.row}: {refusal.cause}")
    contents_of(table).teach(found.index, position + 0.0)
    return position + 0.0
