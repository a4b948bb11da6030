"""Simulated devices that speak the wire protocols, written from the manuals alone."""
