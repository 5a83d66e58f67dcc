"""Entry point of the dashboard: `streamlit run app.py`."""

import streamlit as st
from starlette.middleware import Middleware

from fssc.dashboard.launch import run_app_lifespan, run_current_page
from fssc.dashboard.state.storage_cookie import StorageCookieMiddleware
from fssc.utils.paths import ENTRY_SCRIPT

app = st.App(ENTRY_SCRIPT, lifespan=run_app_lifespan, middleware=[Middleware(StorageCookieMiddleware)])

if __name__ == "__main__":  # Executed as a page script, for example by Streamlit's AppTest.
    run_current_page()
