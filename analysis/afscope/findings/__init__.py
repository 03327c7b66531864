"""In whom, when and from what a detector errs (`find_errors`), and two detectors side by side (`compare_detectors`).

Read `error_analysis.py` first. `counting.py` adds the errors up by the contexts of `factors.py` and the causes of
`causes.py`, into the tables of `error_counts.py`. From those, `error_shares.py` says who and what, and `search.py` says
when. The statistics are in `rates.py`, `rate_ratio.py` and `circular_shift.py`.
For two detectors, start with `comparison.py`.

An error's `kind` is "false_positive", "missed", or "detection" where there are no labels and all calls are counted.
The time at risk (`exposure_s`) is what its rate is taken over: readable time without AF, labelled AF, or readable time.
"""
