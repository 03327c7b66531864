"""Live monitoring: a server that takes ECG segments from devices and raises alarms, and a client that replays a file.

Read `routes.py` first. From there a segment is stored (`segments.py`), classified (`classifier.py`) and made part of an
alarm (`alarm_grouping.py`). Later, `stream_analysis.py` brings its recording in the workspace up to date.

The design follows Shao et al. (2020), and adds context and rules.
"""
