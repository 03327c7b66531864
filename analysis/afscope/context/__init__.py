"""What the person was doing: activity, posture, changes and the diary.

Read `activity.py` first, which classes what `movement.py` measures of an accelerometer.
"""
