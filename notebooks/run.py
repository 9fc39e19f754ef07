"""Run the notebooks that are named, or all, in a real kernel, and store their outputs for the manual."""

import sys
from pathlib import Path

import nbclient
import nbformat


def run(path: Path) -> nbformat.NotebookNode:
    """Warnings are left out of the outputs, since they name this machine's files."""
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(
        notebook, timeout=900, record_timing=False, extra_arguments=["--matplotlib=inline"]
    ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        nbformat.write(run(path), path)
