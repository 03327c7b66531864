"""The built-in detectors, the protocol for a user's own, and the estimate of AF's mimics.

Read `protocol.py` first, for what a detector is given, and then `registry.py`, which runs one by name.
"""
