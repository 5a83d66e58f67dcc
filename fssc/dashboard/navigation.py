"""The navigation menu. It imports nothing slow, so that the menu appears immediately."""

from typing import Any

import streamlit as st

from fssc.utils.paths import APP_DIR

# Title, icon and tooltip by page name.
_PAGES = {
    "explore": (
        "Explore",
        ":material/grid_view:",
        "Move τ and k, and see the links, the groups and the scores follow.",
    ),
    "tune": ("Tune", ":material/tune:", "Every setting at a glance, and the one to pick without labels."),
    "compare": ("Compare", ":material/leaderboard:", "FSSC beside its rivals on the same data."),
    "inspect": ("Inspect", ":material/search:", "Why did this sample land there?"),
    "learn": ("Learn", ":material/school:", "Subspace clustering in short experiments."),
}
# The favicon is inline SVG, because the browser would download a named icon from the internet.
_FAVICON_PATH = '<path fill="#0072B2" d="M0 0h3v3h3v3h2v2H6V6H3V3H0z"/>'
_FAVICON = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8">{_FAVICON_PATH}</svg>'
_DEFAULT_PAGE = "explore"


def create_page(name: str) -> Any:
    title, icon, tooltip = _PAGES[name]
    is_default = name == _DEFAULT_PAGE
    url_path = "home" if is_default else name
    script_path = APP_DIR / "pages" / f"{name}.py"
    return st.Page(script_path, title=title, icon=icon, help=tooltip, url_path=url_path, default=is_default)


def show_navigation() -> Any:
    """Show the menu, and return the page that the URL requests."""
    st.set_page_config(page_icon=_FAVICON, layout="wide", initial_sidebar_state="auto")
    # Streamlit serves the default page only at "/", so a hidden page redirects /explore to it.
    script_path = APP_DIR / "pages" / f"{_DEFAULT_PAGE}.py"
    redirect_page = st.Page(script_path, title=_PAGES[_DEFAULT_PAGE][0], url_path=_DEFAULT_PAGE, visibility="hidden")
    page = st.navigation([*map(create_page, _PAGES), redirect_page], position="top")
    if page is redirect_page:
        st.switch_page(create_page(_DEFAULT_PAGE), query_params=st.query_params.to_dict())
    return page
