"""What every other package builds on: recordings, sets of time, the vocabularies and the error type.

Read `intervals.py` first, since nearly all of the analysis is arithmetic on sets of time, and then `recording.py`.
"""
