"""Scores, findings and daily summaries."""
