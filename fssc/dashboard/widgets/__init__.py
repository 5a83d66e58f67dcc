"""Streamlit widgets and component wrappers that several pages share."""
