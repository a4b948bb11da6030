"""The ways in from other programs and people: the operator page, Modbus TCP and fleets."""
