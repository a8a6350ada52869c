"""The examples of the README, the manual and the tutorials run as written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import sc_eqvar as eq
from sc_eqvar._cli import main
from tutorials import execute

ROOT = Path(__file__).parents[1]
# A block that cannot run here, such as one for a SLURM cluster, is marked `py`.
EXAMPLE = re.compile(r"^```(python|bash)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if re.search(r"^(```python|sc-eqvar )", page.read_text(encoding="utf-8"), re.MULTILINE)
]


@pytest.fixture(scope="module")
def inputs(real_data, tmp_path_factory):
    execute.write_inputs(real_data, folder := tmp_path_factory.mktemp("tutorials") / "data")
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, real_data, inputs, monocytes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monocytes[::2].copy().write_h5ad("cells.h5ad")
    monocytes[1::2].copy().write_h5ad("second.h5ad")
    for path in (inputs / "hallmark.gmt", *(real_data / "scread").iterdir()):
        shutil.copyfile(path, path.name)
    namespace = {}
    for language, code in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        if "__main__" in code:
            subprocess.run([sys.executable, "-c", code], check=True, env=execute.environment())
        elif language == "python":
            exec(code, namespace)
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("sc-eqvar "):
                assert main(shlex.split(line)[1:]) == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", execute.NOTEBOOKS, ids=lambda path: path.stem)
def test_tutorials(path, inputs):
    def n_figures(notebook):
        return sum(
            "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
        )

    assert n_figures(execute.executed(path, inputs)) == n_figures(nbformat.read(path, as_version=4)) > 0


def test_every_public_name_has_a_docstring():
    for module in (eq.dag, eq.datasets, eq.get, eq.io, eq.pl, eq.tl):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
        assert set(module.__all__) <= set(re.findall(r"(\w+)`", (ROOT / "docs" / "reference.md").read_text()))
        assert {name for name in vars(module) if not name.startswith("_")} == set(module.__all__)
