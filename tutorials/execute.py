"""Run the notebooks on local copies of the data and store their outputs: python -m tutorials.execute DATA"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from data_loaders import pathways, scread

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))


def write_inputs(public: Path, folder: Path) -> None:
    """The files that a reader would download with the loaders."""
    scread.main(["AD00204", "--from", str(public / "scread"), "-o", str(folder / "AD00204.h5ad")])
    for collection in pathways.COLLECTIONS:
        pathways.main([collection, "--from", str(public / "gene_sets"), "-o", str(folder / f"{collection}.gmt")])
    (folder / "kang2018.h5ad").symlink_to((public / "kang2018_ifnb.h5ad").resolve())


def environment() -> dict[str, str]:
    """For a process that uses the checkout's package, and draws its plots as a user's would."""
    inherited = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    return inherited | {"PYTHONPATH": str(Path(__file__).resolve().parents[1])}


def executed(path: Path, folder: Path) -> nbformat.NotebookNode:
    """The notebook reads its data from `../data`, seen from `folder`."""
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True).execute(
        cwd=folder, env=environment()
    )
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "text" in output:  # warnings start with a temporary path, and progress bars leave debris
                output.text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text)
                output.text = re.sub(
                    r"(?m).*\r|^(Compiling.*|(Sampling|Scanning|Refitting|Testing):.*| *)(\n|$)", "", output.text
                )
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("text", True)]
    return notebook


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        write_inputs(Path(sys.argv[1]), data := Path(temporary) / "data")
        for notebook_path in NOTEBOOKS:
            nbformat.write(executed(notebook_path, data), notebook_path)
