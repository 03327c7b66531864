"""What Streamlit runs for each page view. It has a folder to itself, since Streamlit puts that on the import path."""

from afscope_dashboard.shell import run

run()
