"""SHAP for any detector that can be run: one possible reason at a time is edited out of the real signal.

Read `shapley.py` first. `excerpt.py` cuts the piece to edit out of a recording, `rhythm.py` moves its beats,
`beat_model.py` takes its ECG apart, and `waveform.py` puts it together again. `runner.py` runs the detector on the
result, and `error_sample.py` does all this for a sample of the false positives.

An edited strip is not a recording. It shows what the detector responds to, and not what the heart did.
"""
