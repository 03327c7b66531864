"""Rebuilding the shipped weights, in folds that hold people out.

Read `__main__.py` first. It builds the `corpus`, and hands it to the module named after each model.
"""
