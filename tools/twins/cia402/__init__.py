"""Simulated CiA 402 drives: the core that they share, and one that is built from an EDS."""

from axisloop.tools.twins.cia402.generic import Cia402

__all__ = ["Cia402"]
