"""The CSD5's run commands, and the save to flash (Modbus manual, Running Parameter)."""

from collections.abc import Callable, Sequence
from functools import partial

from axisloop.tools.twins.csd5.codes import Refused
from axisloop.tools.twins.csd5.firmware import Firmware
from axisloop.tools.twins.csd5.memory import Memory
from axisloop.tools.twins.csd5.parameters import DEFAULTS, INDEXING, digit
from axisloop.tools.twins.rtu_slave import Refusal

JOG, SAVE = 2000, 9999

_JOG_DIRECTIONS = {0x00: 0, 0x01: 1, 0x10: -1, 0x11: None}  # on, clockwise, anticlockwise, off
_SECOND_GAINS = {f"Ft-1.{28 + n}": f"Ft-1.{first:02}" for n, first in enumerate((2, 3, 6, 7, 8))}


class Commands:
    """Each is answered first and carried out afterwards. One more may wait behind a slow one."""

    def __init__(self, firmware: Firmware, memory: Memory, restart: Callable[[], None]) -> None:
        self._firmware, self._memory, self._behaviour = firmware, memory, firmware.behaviour
        self._ends_ns: list[int] = []
        self._jog_changes: list[int | None] = []  # taken, but not yet carried out
        self.tuning_until_ns = 0
        self.handlers: dict[int, Callable[[int], None]] = {
            JOG: self._jog,
            2001: self._tune,
            2003: self._adjust_offset,
            2004: self._adjust_offset,
            2008: lambda _: self._later(firmware.reset_alarm, self._behaviour.alarm_reset_ns),
            2010: self._reset_encoder,
            2011: lambda _: self._later(self._store_gains),
            2012: self._initialise,
            2016: lambda _: self._later(restart),
            SAVE: self._save,
        }

    def power_down(self) -> None:
        self._ends_ns, self._jog_changes, self.tuning_until_ns = [], [], 0

    def write(self, first: int, words: Sequence[int]) -> None:
        if any(first + n not in self.handlers for n in range(len(words))):
            raise Refusal(Refused.ADDRESS)
        if first != SAVE and not digit(self._firmware.settings["Ft-0.32"], 1):
            raise Refusal(Refused.CONTROL)
        requests = list(enumerate(words, first))
        if any(word not in (_JOG_DIRECTIONS if address == JOG else (1,)) for address, word in requests):
            raise Refusal(Refused.RANGE)
        self._ends_ns = [end_ns for end_ns in self._ends_ns if end_ns > self._firmware.motor.time_ns]
        if len(self._ends_ns) > 1:
            raise Refusal(Refused.BUSY)
        for address, word in requests:
            self.handlers[address](word)

    def _later(self, action: Callable[[], object], takes_ns: int = 0) -> None:
        now_ns = self._firmware.motor.time_ns
        end_ns = max([now_ns + self._behaviour.input_delay_ns, *self._ends_ns]) + takes_ns
        if takes_ns or self._ends_ns:
            self._ends_ns.append(end_ns)
        self._firmware.after(end_ns - now_ns, action)

    def _need_servo_off(self) -> None:
        if self._firmware.enabled:
            raise Refusal(Refused.COMMAND)

    def _need_no_alarm(self) -> None:
        if self._firmware.fault:
            raise Refusal(Refused.SERVO_ERROR)

    def _jog(self, word: int) -> None:
        firmware, direction = self._firmware, _JOG_DIRECTIONS[word]
        if (self._jog_changes[-1] if self._jog_changes else firmware.jog) is None:
            if direction != 0:
                raise Refusal(Refused.COMMAND)
            self._need_no_alarm()
            if self._behaviour.jog_needs_servo_off:
                self._need_servo_off()
        self._jog_changes.append(direction)
        self._later(lambda: firmware.set_jog(self._jog_changes.pop(0)))

    def _tune(self, _: int) -> None:
        self._need_no_alarm()
        self._need_servo_off()
        ratio = min(round(100 * self._firmware.motor.mechanics.inertia_ratio), 6000)
        self._later(partial(self._memory.store, "Ft-0.04", ratio), self._behaviour.tuning_ns)
        self.tuning_until_ns = self._firmware.motor.time_ns + self._behaviour.tuning_ns

    def _adjust_offset(self, _: int) -> None:
        """The twin's analog inputs have no offset to take away."""
        if self._firmware.settings["Ft-0.00"] == INDEXING:
            raise Refusal(Refused.DRIVE_TYPE)

    def _reset_encoder(self, _: int) -> None:
        self._need_servo_off()
        if not self._behaviour.absolute_encoder:
            raise Refusal(Refused.COMMAND)
        self._later(self._forget_turns)

    def _forget_turns(self) -> None:
        firmware = self._firmware
        firmware.set_counter(firmware.position // 1, 0)
        firmware.homed = False

    def _store_gains(self) -> None:
        for second, first in _SECOND_GAINS.items():
            self._memory.store(second, self._memory.ram[first])

    def _initialise(self, _: int) -> None:
        self._need_servo_off()
        self._later(self._restore_defaults, self._behaviour.flash_save_ns)

    def _restore_defaults(self) -> None:
        """The port keeps its settings until the next power cycle, after which the drive speaks ASCII."""
        for name, value in DEFAULTS.items():
            self._memory.store(name, value)
        self._memory.save()
        self._firmware.configure()

    def _save(self, _: int) -> None:
        if self._behaviour.save_needs_servo_off:
            self._need_servo_off()
        self._later(self._memory.save, self._behaviour.flash_save_ns)
