"""The script that Streamlit runs for every session.

It has a directory of its own: next to a `pages` directory, Streamlit would run a directly linked page without it.
"""

from fssc.dashboard.launch import run_current_page

run_current_page()
