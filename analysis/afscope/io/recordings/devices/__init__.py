"""A module for each device or program that saves text. docs/inputs.md lists them."""

from afscope.io.recordings.devices import (
    apple_watch,
    bids,
    empatica,
    kubios,
    labchart,
    movesense,
    opensignals,
    physionet_csv,
    polar,
    polar_hrm,
    shimmer,
    zephyr,
)

_MODULES = (
    apple_watch,
    bids,
    empatica,
    kubios,
    labchart,
    movesense,
    opensignals,
    physionet_csv,
    polar,
    polar_hrm,
    shimmer,
    zephyr,
)
DEVICES = tuple(module.DEVICE for module in _MODULES)
