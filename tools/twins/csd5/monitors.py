"""The CSD5's input registers (Modbus manual, Monitoring Mode)."""

import struct

from axisloop.tools.twins.csd5 import codes, wiring
from axisloop.tools.twins.csd5.behaviour import MS
from axisloop.tools.twins.csd5.firmware import Firmware
from axisloop.tools.twins.csd5.parameters import INDEXING, digit
from axisloop.tools.twins.csd5.servo import wrap

DISPLAY, ALARMS, OUTPUTS = range(43), range(100, 102), range(200, 202)
LOW_WORDS = frozenset({4, 6, 8, 16, 18, 34, 39, 41})

# The manual gives no values for these. They are those of a 400 W drive on 220 V.
_LINK_VOLTS, _SOFTWARE, _RATED_WATTS, _POLE_PAIRS = 311, 100, 400, 4

# Packed little-endian and then swapped word by word, a 32-bit value has its low word first.
_DISPLAY = struct.Struct("<4h3i5Hh2i5H8HHI2hHIi")


class Monitors:
    """The drive's state as it was when it was last sampled."""

    def __init__(self, firmware: Firmware) -> None:
        self._firmware = firmware
        self._blocks: dict[range, bytes] = {}
        self.raised_warnings = 0
        self.outputs = 0
        self._fault = self._warnings = 0
        self._motion = (0.0, 0.0, 0.0, 0.0, 0, 0)

    def sample(self) -> None:
        firmware = self._firmware
        motor, settings, behaviour = firmware.motor, firmware.settings, firmware.behaviour
        rpm, demand_rpm = (60 * firmware.forward * v for v in (motor.velocity, motor.profile.velocity))
        feedback = firmware.counts(firmware.position)
        demand = firmware.counts(firmware.demand) if motor.mode == "position" else feedback
        self._motion = (rpm, demand_rpm, firmware.forward * motor.torque, firmware.position, feedback, demand)
        too_fast = abs(motor.profile.velocity) > motor.max_speed
        self._fault = firmware.fault
        self._warnings = self.raised_warnings | codes.OVER_SPEED_COMMAND * too_fast

        outputs = (
            firmware.indexer.outputs
            | firmware.indexer.shown * codes.O_ISEL[0]
            | codes.HOMC * firmware.homed
            | (codes.NO_ALARM | codes.RDY) * (not firmware.fault)
            | codes.WARN * bool(self._warnings)
            | codes.A_VLD * behaviour.absolute_encoder
            | codes.TG_ON * (abs(rpm) > settings["Ft-5.04"])
        )
        if firmware.enabled:
            released = motor.time_ns - firmware.enabled_ns >= settings["Ft-5.06"] * MS
            outputs |= (
                codes.BK * (released and behaviour.brake_follows_servo)
                | codes.V_COM * (abs(demand_rpm - rpm) < settings["Ft-5.03"])
                | codes.T_LMT * motor.limited
                | codes.V_LMT * too_fast
                | codes.IMO * (firmware.activity in ("home", "stop", "overtravel"))
            )
            windows = behaviour.in_position_when_indexing or settings["Ft-0.00"] != INDEXING
            if windows and motor.mode == "position":
                error = abs(wrap(demand - feedback))
                outputs |= codes.P_COM * (error < settings["Ft-5.00"])
                outputs |= codes.NEAR * (error < settings["Ft-5.02"])
        self.outputs = outputs if firmware.powered else 0
        self._blocks.clear()

    def block(self, addresses: range) -> bytes:
        """A whole block of registers, as they go on the wire."""
        if addresses not in self._blocks:
            if addresses is OUTPUTS:
                block = struct.pack(">HH", self.outputs & 0xFFFF, self.outputs >> 16)
            elif addresses is ALARMS:
                block = struct.pack(">HH", self._code(self._fault), self._warnings)
            else:
                block = self._display()
            self._blocks[addresses] = block
        return self._blocks[addresses]

    def pin(self, number: int) -> bool:
        return bool(self.outputs & self._firmware.output_pins[number])

    def _code(self, fault: int) -> int:
        return codes.FAULTS[fault] if fault and self._firmware.behaviour.panel_fault_codes else fault

    def _display(self) -> bytes:
        firmware, outputs = self._firmware, self.outputs
        settings = firmware.settings
        rpm, demand_rpm, torque, position, feedback, demand = self._motion
        turns, angle = divmod(position, 1)
        absolute = firmware.behaviour.absolute_encoder
        on = [bool(outputs & mask) for mask in firmware.output_pins]
        emergency = digit(settings["Ft-0.05"], 3) and firmware.levels.get(wiring.EMERGENCY_INPUT, False)
        history = firmware.history[:: 1 if firmware.behaviour.history_newest_first else -1]
        # fmt: off
        packed = _DISPLAY.pack(
            round(rpm), round(demand_rpm), round(demand_rpm - rpm), round(torque * 10),  # 0 to 3
            feedback, demand, wrap(demand - feedback),  # 4 to 9
            0, int(angle * _POLE_PAIRS * 3600) % 3600, int(angle * 3600), 0, _LINK_VOLTS,  # 10 to 14
            (int(turns) + 0x8000) % 0x10000 - 0x8000 if absolute else 0, 0, 0,  # 15 to 19
            0, 0, 0,  # 20 to 22: the input pins always read 0
            emergency << 12 | on[6] << 8 | on[5] << 4 | on[4],  # 23
            (outputs & codes.NO_ALARM) << 12 | on[1] << 8 | on[2] << 4 | on[3],  # 24
            *map(self._code, history),  # 25 to 32
            _SOFTWARE, settings["Ft-0.01"], 0, 0, _RATED_WATTS,  # 33 to 38
            int(angle * firmware.counts_per_rev), feedback,  # 39 to 42
        )
        # fmt: on
        block = bytearray(packed)
        block[::2], block[1::2] = packed[1::2], packed[::2]
        return bytes(block)
