# Parameters of table (csd5, rs485 unit 1), read on 2026-12-18 21:25 UTC.
# Lines may be changed or removed. What is not listed is neither compared nor restored.
format: axisloop parameters
version: 1
drive: csd5
parameters:
  Ft-0.00: 12                # Operating mode; 1 to 12; needs a power cycle
  Ft-0.04: 250               # Load inertia over motor inertia; 0 to 6000 %
  Ft-0.05: 0x0100            # Battery, observer, gains, E-stop; 0x0000 to 0x1111; needs a power cycle
  Ft-0.07: 1                 # Modbus address; 1 to 247; link setting
  Ft-4.06: -7                # Current bias for a hanging load; -100 to 100 %
  In04.63: -2000000          # Index 63: position or distance; -2147483647 to 2147483647 counts
