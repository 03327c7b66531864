"""The Streamlit pages: layout and state, and no analysis. Nothing here is public API.

Read `shell.py` first, which lists the pages, and then a short one such as `views/cohort.py`. A page takes what the
visitor has picked from `choices.py`, and hands it to `results.py`, whose answers `cache.py` keeps for all visitors.
"""
