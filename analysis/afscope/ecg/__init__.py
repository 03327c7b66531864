"""From a signal to beats, and to the features of each window.

Read `measures.py` first. It filters the ECG (`conditioning`), finds its beats (`beats`), and then measures each window
(`rr_features`, `wave_features`, `quality`). `glossary.py` says what each feature means.
"""
