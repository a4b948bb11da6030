"""The 2ELD2-CAN's alarms (manual, 7.1, 7.2 and appendices 1 and 2).

Er870 is not in the manual: it has been reported from a related drive.
"""

from axisloop.axes.drives.alarms import Alarm

_SUPPLY = "Measure the supply between Vdc and GND. If it is in range, the drive itself is damaged."
_MEMORY = "The drive's memory failed. Check the supply and cycle the power; replace the drive if it recurs."

# The panel's Er code, the value of 0x603F where the manual gives one, name, remedy.
_ROWS: tuple[tuple[int, int | None, str, str], ...] = (
    (0x060, None, "control supply too low", _SUPPLY),
    (0x090, 0x6329, "no communication with the FPGA", _SUPPLY),
    (
        0x0A0,
        0x3150,
        "current sensing failed",
        "Check the U, V and W wires and the supply. If both are sound, replace the drive.",
    ),
    (
        0x0A1,
        0x3151,
        "current sensing failed",
        "Check the U, V and W wires and the supply. If both are sound, replace the drive.",
    ),
    (
        0x0A2,
        None,
        "analog input circuit failed",
        "Check the analog input's wiring. If it is sound, replace the drive.",
    ),
    (
        0x0A3,
        0x3153,
        "motor phase open",
        "A motor wire is broken or loose. Measure the resistance between U, V and W.",
    ),
    (
        0x0A4,
        None,
        "analog input circuit failed",
        "Check the analog input's wiring. If it is sound, replace the drive.",
    ),
    (0x0A5, 0x3201, "DC bus circuit failed", _SUPPLY),
    (0x0A6, None, "temperature sensing failed", _SUPPLY),
    (
        0x0C0,
        0x3211,
        "DC bus voltage too high",
        "The supply is too high, or braking has pumped it up. "
        "Check the supply and the braking resistor, or lower the deceleration.",
    ),
    (
        0x0D0,
        0x3221,
        "DC bus voltage too low",
        "The supply is too low or sags under load. "
        "Measure it between Vdc and GND while the axis accelerates.",
    ),
    (
        0x0E0,
        0x2211,
        "over-current",
        "Look for a short or swapped phases in the motor cable. "
        "If there is none, lower the gains or soften the command.",
    ),
    (
        0x0E1,
        0x2212,
        "over-current in the power module",
        "Look for a short or swapped phases in the motor cable. "
        "If it recurs with the motor unplugged, replace the drive.",
    ),
    (
        0x0F0,
        0x4210,
        "drive too hot",
        "Let it cool, then improve the airflow or lower the load and the acceleration.",
    ),
    (
        0x100,
        0x8311,
        "overload",
        "The load is too heavy, the axis oscillates, or the holding brake is closed. "
        "Check these and the motor cable.",
    ),
    (
        0x101,
        0x8310,
        "motor or drive overload",
        "Check the order of U, V and W. If it is right, lower the load or fit a larger drive.",
    ),
    (
        0x105,
        0x8305,
        "torque at its limit for too long",
        "Look for a jam, or lower the acceleration. Pr5.37 sets the time allowed.",
    ),
    (
        0x120,
        0x7701,
        "braking resistor overloaded",
        "Braking returns more energy than the resistor can take. "
        "Lower the speed or the deceleration, or fit a larger one.",
    ),
    (
        0x121,
        0x7702,
        "braking circuit failed",
        "The braking resistor is shorted or its transistor is damaged. "
        "Check the resistor, then have the drive repaired.",
    ),
    (
        0x150,
        0x7321,
        "encoder disconnected",
        "Reseat the encoder cable and check its wires. If they are sound, the encoder is damaged.",
    ),
    (
        0x151,
        0x7322,
        "encoder communication disturbed",
        "The likely cause is electrical noise. "
        "Check the shield, and route the encoder cable away from power cables.",
    ),
    (
        0x152,
        0x7323,
        "encoder gave no valid start position",
        "Check the encoder's 5 V supply, its cable and the shield's earth.",
    ),
    (
        0x153,
        None,
        "absolute encoder's battery flat or new",
        "Change the battery if needed, then write 9 to Pr0.15 to clear the turn count, "
        "and home the axis again.",
    ),
    (
        0x170,
        0x7324,
        "encoder data invalid",
        "Check the encoder's 5 V supply and shield, and route its cable away from power cables.",
    ),
    (
        0x180,
        0x8611,
        "position deviation too large",
        "Look for a jam, or lower the acceleration. "
        "Pr0.14 sets the deviation allowed, and Pr0.13 the torque.",
    ),
    (
        0x181,
        0x8610,
        "velocity deviation too large",
        "The motor cannot follow the ramp. "
        "Look for a jam, lower the acceleration or raise the velocity gain.",
    ),
    (
        0x190,
        0x8401,
        "too much vibration",
        "The loops are tuned too stiffly. Lower Pr0.03 and check the inertia ratio in Pr0.04.",
    ),
    (
        0x1A0,
        0x8402,
        "over-speed",
        "The motor passed its speed limit. Check the commanded velocity, the gearing and the encoder cable.",
    ),
    (
        0x1A1,
        0x8403,
        "motor running away",
        "The likely cause is swapped motor phases or a faulty encoder. Check both before enabling again.",
    ),
    (0x1B0, 0x8612, "position command too fast", "Lower the velocity, or check the electronic gear."),
    (0x1B1, 0x8503, "electronic gear out of range", "Check 0x6091, 0x6092 and Pr0.08."),
    (
        0x1C0,
        None,
        "safe torque off, both channels",
        "Both STO inputs are open. Close the safety circuit, or refit the STO plug, once it is safe.",
    ),
    (
        0x1C1,
        None,
        "safe torque off, SF2 open",
        "Only one STO channel is open, which points to a wiring fault. Check the SF2 circuit.",
    ),
    (
        0x1C2,
        None,
        "safe torque off, SF1 open",
        "Only one STO channel is open, which points to a wiring fault. Check the SF1 circuit.",
    ),
    (
        0x210,
        0x6321,
        "input functions conflict",
        "One function is given to two inputs, or an input has none. Check Pr4.00 to Pr4.05.",
    ),
    (0x211, 0x6322, "input function invalid", "Check the function numbers in Pr4.00 to Pr4.05."),
    (0x212, 0x6323, "output function invalid", "Check the function numbers in Pr4.10 and Pr4.11."),
    (
        0x240,
        0x5530,
        "saved parameters corrupt",
        "The supply may have dropped during a save. Check it, restore the parameters and save again.",
    ),
    (0x241, 0x5531, "no communication with the memory chip", _MEMORY),
    (0x242, 0x5532, "alarm history unreadable", _MEMORY),
    (0x243, 0x5533, "diagnostic data unreadable", _MEMORY),
    (0x244, 0x5534, "bus parameters unreadable", _MEMORY),
    (0x245, 0x5535, "motion parameters unreadable", _MEMORY),
    (
        0x260,
        0x7329,
        "limit switch active",
        "Move the axis off the switch. "
        "If it is on none, check the switches' wiring and polarity, and Pr5.04.",
    ),
    (0x270, None, "analog input 1 over its limit", "Check the voltage on the analog input."),
    (
        0x2F0,
        None,
        "both axes have the same node ID",
        "Give each its own ID, by the rotary switches or Pr0.23, and cycle the power.",
    ),
    (
        0x570,
        None,
        "emergency stop input active",
        "Release the E-STOP input. If nothing holds it, check its wiring and Pr4.43.",
    ),
    (0x5F0, 0x7122, "motor code invalid", "Set Pr7.15 to the code of the motor that is fitted."),
    (
        0x81B,
        0x821B,
        "bus watchdog ran out",
        "No CAN frame came within the time in 0x5004:06. "
        "The host stopped or stalled, or the cable is broken.",
    ),
    (
        0x870,
        0x5201,
        "mode of operation not supported",
        "0x6060 held no valid mode while the drive was enabled. Look for another master on the bus.",
    ),
    (
        0x901,
        0x8110,
        "CAN frames lost",
        "Frames came faster than the drive could take them. Lower the bus load, or lengthen the cycle.",
    ),
    (
        0x902,
        0x8120,
        "CAN controller is error-passive",
        "Check the bit rate, the cable and the two terminating resistors.",
    ),
    (0x903, 0x8130, "master's heartbeat lost", "The host stopped or stalled, or the cable is broken."),
    (
        0x904,
        0x8140,
        "CAN controller recovered from bus-off",
        "Check the bit rate, the cable and the two terminating resistors.",
    ),
    (
        0x905,
        0x8141,
        "CAN controller is bus-off",
        "Look for a short in the cable, a wrong bit rate or a missing terminating resistor.",
    ),
    (
        0x906,
        0x8150,
        "CAN identifier collision",
        "Two nodes send with the same identifier. Give each its own node ID.",
    ),
)

ALARMS: dict[int, Alarm] = {er: Alarm(f"Er{er:03X}", name, remedy) for er, _, name, remedy in _ROWS}
"""By the panel's code, which is also bytes 6 and 7 of an EMCY."""

BY_ERROR_CODE: dict[int, tuple[int, ...]] = {
    code: tuple(er for er, shared, _, _ in _ROWS if shared == code) for _, code, _, _ in _ROWS if code
}
"""From the value of 0x603F to the panel's codes."""
