"""Rules that change a detector's calls by context, by what the beats look like, or by a second detector's opinion.

Read `schema.py` first, for what a rule may say, and then `engine.py`, which applies them. `file.py` reads and writes
rule files, and the presets are in `presets/`. Rules never see the reference.
"""
