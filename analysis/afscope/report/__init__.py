"""The HTML report, the tables that it shares with the dashboard, and a result's methods for a paper.

Read `document.py` first; it fills `report.html`.
"""
