"""The optional libraries, and one way of saying that one is missing."""

from importlib.util import find_spec

from axisloop.runtime.errors import InputError

_EXTRAS = {
    "web": ("--web", "aiohttp"),
    "modbus-tcp": ("--modbus-tcp", "pymodbus"),
    "fleet": ("The fleet: section", "paho"),
    "plot": ("axisloop plot", "matplotlib"),
}


def require(extra: str) -> None:
    feature, library = _EXTRAS[extra]
    if find_spec(library) is None:
        raise InputError(f"{feature} needs {library}. Install it with: pip install 'axisloop[{extra}]'")
