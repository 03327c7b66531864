"""The folder that `analyze` writes, and its recordings in memory.

Read `workspace.py` first, and then `cohort.py`, which is what every analysis is given. `store.py` has the files.
"""
