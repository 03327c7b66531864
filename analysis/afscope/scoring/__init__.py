"""A detector scored against the reference.

Read `evaluation.py` first. `selection.py` chooses the recordings and the detector, `truth.py` says which time is AF,
`tallies.py` counts the outcomes, and `bootstrap.py` gives the intervals.
"""
