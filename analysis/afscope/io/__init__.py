"""Readers: a module per format, and discovery."""
