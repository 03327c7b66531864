"""A module for each page. Its `show` draws it, and its `prepare`, if it has one, works ahead for `preload.py`.

Read `cohort.py` first, which is the shortest.
"""
