"""What the pages are made of. Read `pickers.py` and `markup.py` first, which nearly every page uses.

A module whose name starts with a page's, such as `day_` or `errors_` (False positives), belongs to that page alone.
"""
