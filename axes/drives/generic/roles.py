"""Which objects of a device description are settings, and which make the drive do something.

CiA 301 and CiA 402 say so for their own objects. For a maker's objects the file gives only signs. What a
sign points to stays out of backups, by name and with the reason, and can still be written on purpose.
"""

import re
from collections.abc import Sequence

from canopen.objectdictionary import ODArray, ODRecord, ODVariable, datatypes

from axisloop.axes.drives.cia402.access import AXIS_STEP
from axisloop.axes.drives.parameters import Role
from axisloop.runtime.eds import refuses_download

PROFILE = range(0x6000, 0xA000)

_COMMANDS = {
    *(0x1003, 0x1010, 0x1011),  # error list, store, restore
    *(0x6040, 0x6060, 0x60FE),  # controlword, mode, outputs
    *(0x6042, 0x6071, 0x607A, 0x60C1, 0x60FF),  # targets
}
_PROCESS_DATA = {
    *(0x1013, 0x1023, 0x1024, 0x1026, 0x1F82),  # time stamp, the system's commands, NMT requests
    *(0x60B0, 0x60B1, 0x60B2, 0x60B8),  # offsets, touch probe function
    # Actual values and demands. Some drives let them be written, which shifts the position.
    *(0x603F, 0x6041, 0x6043, 0x6044, *range(0x6061, 0x6065), 0x6069, 0x606B, 0x606C, 0x6074),
    *(0x6077, 0x6078, 0x6079, *range(0x60B9, 0x60BE), 0x60E4, 0x60E5, 0x60F4, 0x60FA, 0x60FC, 0x60FD),
}
_BUFFER = {(0x60C4, 4), (0x60C4, 6)}
"""The interpolation buffer's position, and the order to clear it."""
_PROGRAMS = range(0x1F50, 0x1F60)
_RPDO_MAPS = range(0x1600, 0x1800)
_PLAIN_SETTINGS = {0x6065, 0x6067, 0x607C, 0x607D, 0x607F, 0x6083, 0x6084, 0x6085, 0x6098, 0x6099}
_BYTES = datatypes.DOMAIN, datatypes.OCTET_STRING
_TIMES = datatypes.TIME_OF_DAY, datatypes.TIME_DIFFERENCE


def _words(*phrases: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(phrases)})s?\b")


_LINK = re.compile("node|baud|bit ?rate")
_PROGRAM = _words("firmware", "boot(?: ?loader)?", "flash", "download")
_COMMAND = _words("command", "cmd", "control ?word")
_ACTION = _words(
    "command", "cmd", "control ?word", "request", "interpreter", "direct communication", "password",
    "target", "set ?point", "set(?:ting)? value", "demand", "desired", "programmed",
    "(?:online|fast) reference", "force (?:enable|value)", "simulator",
    "store", "save", "restore", "reset", "reboot", "clear", "execute", "jog", "(?<!lock )teach", "start stop",
    "actual", "position of", "step counter", "status ?word", "latch(?:ed|ing) (?:event|fault)",
    "buffer data", "data buffer", "memory access",
    "output (?:pin )?(?:value|state)", "(?:physical|digital|extended) outputs(?: [0-9]+ ?b)?$",
    "analog(?:ue)? output(?: [0-9]| general purpose.*)?$", "(?:program|script|trace) control",
)  # fmt: skip
_SETTING = _words(
    "config[a-z]*", "param[a-z]*", "propert[a-z]+", "option", "source", "select[a-z]*", "type", "routing",
    "mask", "polarity", "direction", "inver[a-z]+", "name",
    "limit[a-z]*", "max[a-z]*", "min[a-z]*", "window", "threshold", "level", "tolerance", "dead ?band",
    "gain", "k[pid]", "filter", "smoothing", "offset", "constant",
    "factor", "scal[a-z]+", "resolution", "unit", "per", "ratio", "numerator", "denominator",
    "time(?: ?out)?", "delay", "ramp", "jerk", "acc(?:el[a-z]*)?", "dec(?:el[a-z]*)?",
)  # fmt: skip
"""These outweigh an action in the same name: a "command filter" is a setting."""
_OPTION = _words("config[a-z]*", "option", "select[a-z]*")
"""Only these outweigh a place in an RPDO."""


class Roles:
    def __init__(self, items: Sequence[ODVariable]) -> None:
        maps = (item for item in items if item.index in _RPDO_MAPS and item.subindex)
        mapped = {
            entry >> 8 for item in maps for entry in (item.default, item.value) if isinstance(entry, int)
        }
        # A map may carry the first motor's command alone. Its like in the same object are commands too.
        self._received = {_kind(item) for item in items if item.index << 8 | item.subindex in mapped}
        # Most makers mark all that may go into an RPDO as rww, gains too. Then it is no sign.
        self._rww_tells = not any(
            item.access_type == "rww" and _first_axis(item.index) in _PLAIN_SETTINGS for item in items
        )

    def of(self, item: ODVariable) -> tuple[Role, str]:
        """With the reason for a writable object that is no setting, unless every user would know it."""
        index = _first_axis(item.index)
        if not item.writable:
            return "status", ""
        if index in _COMMANDS or not item.readable:
            return "command", ""
        if index in _PROCESS_DATA or (index, item.subindex) in _BUFFER:
            return "process", ""
        if index in _PROGRAMS:
            return "process", "it loads or starts a program"
        if index < 0x2000:
            return "link", ""
        link = _LINK.search(item.name.lower())
        if index not in PROFILE and (why := self._sign(item, bool(link))):
            return "process", why
        return "link" if link else "setting", ""

    def _sign(self, item: ODVariable, link: bool) -> str:
        """Why a maker's own object seems to be no setting, if it does."""
        own = _plain(item.name)
        group = _plain(item.parent.name) if isinstance(item.parent, ODArray | ODRecord) else ""
        setting = _SETTING.search(own)
        if _kind(item) in self._received and not (_OPTION.search(own) and not _ACTION.search(own)):
            return "the file maps it into an RPDO"
        if item.data_type in _TIMES:
            return "it is a clock"
        if (_PROGRAM.search(f"{group} {own}") and not setting) or (
            item.data_type in _BYTES and "program" in f"{group} {own}"
        ):
            return "it loads or starts a program"
        named = (
            _COMMAND.search(own) if _SETTING.search(group) else _ACTION.search(own) or _ACTION.search(group)
        )
        if not setting and (named or (item.access_type == "rww" and own.endswith(" control"))):
            return "its name is that of a command or a live value"
        if refuses_download(item) and not link:
            return "the file bars it from downloads (ObjFlags)"
        if self._rww_tells and item.access_type == "rww" and not (setting or link or _SETTING.search(group)):
            return "the file marks it as a process output (rww)"
        return ""


def _kind(item: ODVariable) -> tuple[object, ...]:
    return item.index, item.data_type, item.access_type, item.pdo_mappable


def _first_axis(index: int) -> int:
    return PROFILE.start + index % AXIS_STEP if index in PROFILE else index


def _plain(name: str) -> str:
    """Words in lower case, also from "MotorCommand" and "motor_command2"."""
    return " ".join(re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+", name)).lower()
