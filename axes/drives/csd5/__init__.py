"""The RS OEMax CSD5 on Modbus RTU.

The driver is built in layers: `monitor` (feedback and alarms), `servo` (power, stops and velocity),
`indexer` (homing, moves and tables) and `driver` (set-up, parameters and run commands).
"""

from axisloop.axes.drives.csd5.driver import Csd5

__all__ = ["Csd5"]
