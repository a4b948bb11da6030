"""Index tables: the `tables:` section."""

from functools import partial

from axisloop.axes.core.joint import Joint
from axisloop.axes.install import joints
from axisloop.axes.motions import table_route
from axisloop.axes.motions.table import ActiveRow
from axisloop.axes.tables.section import read_table
from axisloop.axes.trajectory.index_table import IndexTable, contents_of, where_of
from axisloop.runtime.document import Node
from axisloop.runtime.errors import InputError, MachineError
from axisloop.runtime.image import Column
from axisloop.runtime.machine import Machine


def install(machine: Machine, section: Node) -> None:
    known = joints(machine)
    runners: set[str] = set()
    for name, node in section.items():
        table = read_table(name, node, machine.file.source)
        named = {member.choose(known, "axis").name: member for member in node["axes"].elements()}
        contents = contents_of(table)
        contents.axes = tuple(named)
        runners |= _check(table, node, named, known)
        machine.name(name, table, node)
        if encoding := contents.assumed_encoding:
            text = f"{contents.source.path}: its code page is not known, so names are shown as {encoding}."
            remedy = f'The moves do not depend on that. Set "encoding" in {node.path}, or save it as UTF-8.'
            machine.openers.append(partial(machine.faults.tell, "warning", name, text, remedy))
    for name in filter(runners.__contains__, known):
        machine.image.publish(name, ActiveRow(known[name]), row=Column("int"))


def _check(table: IndexTable, node: Node, named: dict[str, Node], known: dict[str, Joint]) -> set[str]:
    """Each row must suit every axis that is named, or else one of the machine's. Returns those axes."""
    refusals: dict[str, dict[int, table_route.RowRefused]] = {}
    reasons = []
    for name in named or known:
        try:
            table_route.require_suited(known[name], table)
        except MachineError as error:
            if named:
                raise named[name].error(f"cannot run this table: {error}.") from None
            reasons.append(f" {name}: {error}.")
        else:
            refusals[name] = {
                refusal.row.index: refusal for refusal in table_route.check_alone(known[name], table)
            }
    if not refusals:
        raise node.error(f"can be run by no axis.{''.join(reasons[:3])}")
    for row in table:
        causes = [f"{name}: {rows[row.index].cause}" for name, rows in refusals.items() if row.index in rows]
        if causes and (named or len(causes) == len(refusals)):
            who = "cannot be run by" if named else "can be run by no axis."
            raise InputError(f"{where_of(row)}: {row} of {table.name} {who} {'. '.join(causes[:3])}.")
    return set(refusals)
