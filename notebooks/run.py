"""Execute every notebook; with --save, store the new output.

The two applications read public files from the folder in RDTED_DATA, and are skipped without them.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    folder = Path(os.environ.get("RDTED_DATA", path.parent / "data")).resolve()
    missing = [name for name in notebook.metadata.get("needs", []) if not (folder / name).exists()]
    if missing:
        return f"skipped {path.name}: set RDTED_DATA to a folder that holds {', '.join(missing)}"
    client = NotebookClient(notebook, timeout=600, record_timing=False, kernel_name="python3")
    client.execute(cwd=path.parent, env=os.environ | {"RDTED_DATA": str(folder)})
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    return f"ran {path.name}"


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        print(*pool.map(execute, sorted(Path(__file__).parent.glob("*.ipynb"))), sep="\n")
