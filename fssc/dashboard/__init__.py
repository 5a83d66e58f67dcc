"""The Streamlit dashboard: session state, widgets and views."""
