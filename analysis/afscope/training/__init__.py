"""Rebuilds the shipped weights and measures them."""
