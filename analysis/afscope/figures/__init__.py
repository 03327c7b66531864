"""The figures of notebooks, the report and the dashboard. Read `style.py` first: it has the palette and the frame.

Most functions give a Plotly figure. One that ends in `_data` describes a figure for the dashboard's scripts to draw,
since Plotly in Streamlit needs the server for each zoom. `timeline.py` fills the same lanes for both.
"""
