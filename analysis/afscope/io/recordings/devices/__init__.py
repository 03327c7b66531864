"""A module for each device or program that saves text. Read `device.py` first, and `zephyr.py` as an example.

Every other module here defines a `DEVICE`. They are asked in the order of their names, and the first that recognises a
file describes it.
"""

from importlib import import_module
from pkgutil import iter_modules

from afscope.io.recordings.devices.device import Device

_NAMES = sorted(module.name for module in iter_modules(__path__) if module.name != "device")
DEVICES: list[Device] = [import_module(f"{__name__}.{name}").DEVICE for name in _NAMES]
