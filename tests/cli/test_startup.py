"""The command starts without importing the slow libraries that only some inputs need."""

import subprocess
import sys

_SCRIPT = """
import sys
from fssc.cli import main
sys.argv = ["fssc", "cluster", "subspaces", "--method", "fssc"]
assert main() == 0
print("Imported:", sorted({"pandas", "sklearn", "matplotlib", "scipy.ndimage"} & sys.modules.keys()))
"""


def test_clustering_vectors_imports_no_slow_library():
    process = subprocess.run([sys.executable, "-c", _SCRIPT], capture_output=True, text=True, check=True)
    assert process.stdout.splitlines()[-1] == "Imported: []"
