"""The Streamlit pages: layout and state, and no analysis. Nothing here is public API."""
