"""Keeps `python -m axisloop.tools.fleet.trial` working. The fleet gateway is in `gateways`."""
