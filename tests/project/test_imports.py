"""Libraries with a long import time are imported lazily. Each test starts a new interpreter."""

import subprocess
import sys

SLOW_MODULES = {"cv2", "h5py", "joblib", "matplotlib", "openpyxl", "pandas", "plotly", "sklearn", "streamlit"}
SLOW_MODULES |= {f"scipy.{submodule}" for submodule in ("fft", "io", "optimize", "spatial", "special", "stats")}


def list_slow_imports(*snippets):
    """Run `snippets` in one interpreter, and return the subset of `SLOW_MODULES` that is imported after each."""
    code = "".join(f"{snippet}\nprint(*{SLOW_MODULES}.intersection(sys.modules))\n" for snippet in snippets)
    lines = subprocess.check_output([sys.executable, "-c", f"import sys\n{code}"], text=True).splitlines()
    return [set(line.split()) for line in lines]


def test_library_defers_slow_imports_until_they_are_needed():
    after_cli_import, after_io_import, after_clustering = list_slow_imports(
        "import fssc; fssc.cli.main",
        "import fssc.io",
        "dataset = fssc.load_sample('orl').take(range(40))\n"
        "assert dataset._repr_html_().count('<img') == 12\n"
        "fssc.cluster(dataset), fssc.load, fssc.save, fssc.load_sample('video')",
    )
    assert after_cli_import == after_io_import == set()
    assert after_clustering.isdisjoint({"cv2", "matplotlib", "sklearn", "streamlit"})


def test_initial_dashboard_result_imports_no_slow_module_beyond_streamlit():
    after_streamlit_import, after_initial_result = list_slow_imports(
        "import streamlit",
        "from fssc.dashboard import launch\n"
        "launch._preload_modules()\n"
        "from fssc.dashboard.state.session import Session\n"
        "from fssc.dashboard.state.url import apply_query_parameters\n"
        "session = Session()\n"
        "apply_query_parameters(session, {})\n"
        "session.compute_displayed_result().result.scores",
    )
    assert after_initial_result == after_streamlit_import
