"""Why a detector believed it was AF: SHAP of three kinds, and the map of the signal.

Read `moment.py` first, which explains one window; `errors.py` explains the false positives together. The three kinds
are in `tree_shap.py`, `edits/` and `surrogate/`. `groups.py` adds their values up, and `sentences.py` puts them in
words. The map is in `signal_map/`.
"""
