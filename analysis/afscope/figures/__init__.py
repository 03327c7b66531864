"""Plotly figures shared by notebooks, the report and the dashboard."""
