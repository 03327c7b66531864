"""What a clinician is told: episodes, verdicts, the daily summary, and the calls and strips to review.

Read `verdicts.py` first. `study.py` cuts its result into people and days, and most other files here word or tabulate
one study.
"""
