"""Server start-up. NumPy, SciPy and the modules of the first page are imported while the browser is connecting."""

import gc
import ipaddress
import os
import sys
import webbrowser
from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager
from importlib import import_module
from threading import Event, Lock, Thread

import streamlit as st

from fssc.dashboard.navigation import show_navigation
from fssc.dashboard.state.retention import purge_storage
from fssc.dashboard.streamlit_internals import set_server_option

_PRELOADED_MODULES = ("shell", "live.header", "corrections.query_card", "views.explore.clusters", "views.explore.pin")
_LOOPBACK_HOSTS = ("localhost", "*.localhost", "127.0.0.1", "::1")
_PRELOAD_SWITCH_INTERVAL_SECONDS = 0.0002

_preload_lock = Lock()
_modules_loaded = Event()
_cold_start_flag = Event()


@asynccontextmanager
async def run_app_lifespan(_app: object) -> AsyncGenerator[None]:
    """Initialize the server, and open a browser, which Streamlit does not do for an `st.App`."""
    restrict_allowed_hosts()
    purge_storage()
    _cold_start_flag.set()
    Thread(target=_preload_modules, name="fssc loader", daemon=True).start()
    if not st.get_option("server.headless"):
        Thread(target=webbrowser.open, args=[_get_server_url()], daemon=True).start()
    yield


def restrict_allowed_hosts() -> None:
    """On loopback, accept only local Host headers, against DNS rebinding, unless `server.allowedHosts` is set.

    config.toml cannot hold this default, since it would also apply when `server.address` is overridden.
    """
    address = st.get_option("server.address") or ""
    if _is_loopback(address) and not st.get_option("server.allowedHosts"):
        set_server_option("allowedHosts", list(dict.fromkeys((*_LOOPBACK_HOSTS, address))))


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def _get_server_url() -> str:
    scheme = "https" if st.get_option("server.sslCertFile") else "http"
    host = st.get_option("server.address")
    if host in (None, "0.0.0.0", "::"):
        host = "localhost"
    elif ":" in host:  # IPv6
        host = f"[{host}]"
    path = st.get_option("server.baseUrlPath").strip("/")
    return f"{scheme}://{host}:{st.get_option('server.port')}/{path}"


def _preload_modules() -> None:
    with _preload_lock:
        if _modules_loaded.is_set():
            return
        # Idle BLAS threads would busy-wait on a core that the browser needs.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
        # With the default interval, every request for a static file would wait for the GIL behind the imports.
        previous_switch_interval = sys.getswitchinterval()
        sys.setswitchinterval(_PRELOAD_SWITCH_INTERVAL_SECONDS)
        gc.disable()  # Imports create no garbage, and collection would take 10% of their time.
        try:
            for module_name in _PRELOADED_MODULES:
                import_module(f"fssc.dashboard.{module_name}")
            gc.freeze()
            _modules_loaded.set()
        finally:
            gc.enable()
            sys.setswitchinterval(previous_switch_interval)


def run_current_page() -> None:
    """Show the navigation menu, wait until the modules are imported, and run the requested page."""
    page = show_navigation()
    placeholder = st.empty()
    if not _modules_loaded.is_set():
        with placeholder.container(), st.spinner("Starting fssc: subspace clustering of faces and motion…"):
            # These two invisible elements make the browser download their JavaScript during the imports.
            st.components.v2.component("fssc_nothing", js="export default () => {};")()
            st.html("<span></span>")
            _preload_modules()
        placeholder.empty()
    page.run()


def consume_cold_start_flag() -> bool:
    """Return True on the first call after server start-up, and False afterwards."""
    is_cold_start = _cold_start_flag.is_set()
    _cold_start_flag.clear()
    return is_cold_start
