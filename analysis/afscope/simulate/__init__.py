"""The synthetic people of the demo and of the lessons.

Read `demo.py` first. A `scenario` becomes a day's `behaviour`, that drives the `heart`, and `cachet_files` writes both.
"""
