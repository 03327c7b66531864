"""The built-in detectors and the protocol for a user's own."""
