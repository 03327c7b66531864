"""SHAP for a detector that can neither be opened nor run: that of a surrogate, which imitates its scores.

Read `explanation.py` first. `sample.py` draws the windows to learn from, and `trees.py` fits the trees.
"""
