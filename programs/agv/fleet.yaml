# The same cart, taking VDA 5050 orders from a broker. It needs no program.
cycle: 10 ms

buses:
  can0: {type: can, interface: socketcan, channel: can0, bitrate: 500000}

axes:
  left: &wheel
    {drive: 2eld2, bus: can0, address: 1, unit: m, units_per_rev: 0.0314159, counts_per_rev: 10000,
     max_velocity: 1.2, max_acceleration: 0.8}
  right: {<<: *wheel, address: 2, reverse: true}

groups:
  cart: {type: differential, left: left, right: right, track: 0.5}

fleet:
  vehicle: cart
  host: 127.0.0.1
  manufacturer: example
  serial_number: cart1
  map: floor
  enable_on_start: true
  factsheet: {length: 0.8, width: 0.6, height: 0.3, max_load: 100}
