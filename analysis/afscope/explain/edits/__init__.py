"""SHAP for any detector that can be run: one possible reason at a time is edited out of the real signal.

Read `shapley.py` first. `rhythm.py` moves the beats, `beat_model.py` takes an ECG apart, `waveform.py` puts it together
again, and `excerpt.py` cuts the piece to edit out of a recording. `changes.py` says what an edit changed.
"""
