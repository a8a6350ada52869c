"""What the commands read, and what they may replace."""

import gzip
import json
import os
import subprocess
import sys
import warnings

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite

import sc_eqvar as eq
from sc_eqvar._cli import output
from sc_eqvar._cli.output import RECORD, output_folder
from sc_eqvar._store.files import staging_folder
from tests import interface
from tests.helpers import GENES, contents, run, saved_and_read

pytestmark = pytest.mark.filterwarnings("default::sc_eqvar.DataWarning", "default::sc_eqvar.ConvergenceWarning")


def write(folder, *names, inputs=(), overwrite=True):
    with output_folder(folder, overwrite, inputs, ["report.html"]) as staging:
        for name in names:
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text("ours")


def test_only_recorded_and_unchanged_files_are_replaced(tmp_path):
    mine = [tmp_path / name for name in ("cells.csv", "network_2024_final.png", "edited.csv")]
    write(tmp_path, "report.html", "top/stale.csv", "edited.csv")
    for path in mine:
        path.write_text("mine")
    write(tmp_path, "report.html")
    assert {path.name for path in tmp_path.iterdir()} == {RECORD, "report.html", *(path.name for path in mine)}
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"'cells\.csv', which no earlier run wrote"):
        write(tmp_path, "report.html", "cells.csv")
    assert contents(tmp_path) == before


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    write(tmp_path, "outside.csv")
    (out := tmp_path / "out").mkdir()
    ((_, digest),) = json.loads((tmp_path / RECORD).read_text())
    (out / RECORD).write_text(json.dumps([["../outside.csv", digest]]))
    write(out, "report.html")
    assert (tmp_path / "outside.csv").exists()


def test_the_folder_of_release_0_1_can_be_overwritten(tmp_path):
    saved_and_read(
        ad.AnnData(uns={"eqvar_dag": ad.read_h5ad(interface.RESULT).uns["eqvar_dag"]}), tmp_path / "result.h5ad"
    )
    for name in ("report.html", "network_2_case.png", "network_2024_final.png"):
        (tmp_path / name).touch()
    write(tmp_path, "report.html")
    assert {path.name for path in tmp_path.iterdir()} == {RECORD, "report.html", "network_2024_final.png"}


@pytest.mark.parametrize("link", [os.link, os.symlink, None])
def test_an_input_is_known_under_any_name(tmp_path, monkeypatch, link):
    write(tmp_path / "out", "genes.csv")
    monkeypatch.setenv("HOME", str(tmp_path))
    given = tmp_path / "list.csv" if link else type(tmp_path)("~/out/../out/genes.csv")
    if link:
        link(tmp_path / "out" / "genes.csv", given)
    with pytest.raises(ValueError, match="would change the input"):
        write(tmp_path / "out", inputs=[given])


def test_only_abandoned_staging_folders_are_cleared(tmp_path):
    for name in (".partial-abcd1234", ".partial-notes"):
        (tmp_path / name).mkdir()
    with staging_folder(tmp_path) as live:
        write(tmp_path / "out", "report.html")
        assert set(tmp_path.glob(".partial*")) == {live.parent, tmp_path / ".partial-notes"}


@pytest.fixture
def result(monkeypatch, tmp_path):
    """Runs a command without its report, and returns the stored networks."""
    monkeypatch.setattr(output, "report_html", lambda adata, keys, page, *_, **__: page.html("", []))

    def of(*arguments):
        assert run("run", "--genes", ",".join(GENES), *arguments, "-o", tmp_path / "out", "--overwrite") == 0
        return ad.read_h5ad(tmp_path / "out" / "result.h5ad").uns["eqvar_dag"]

    return of


def write_cell_ranger(adata, path):
    features = {
        "id": "ID" + adata.var_names,
        "name": adata.var_names,
        "feature_type": ["Gene Expression"] * adata.n_vars,
    }
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name in ("data", "indices", "indptr"):
                file[f"matrix/{name}"] = getattr(adata.X.astype(np.int32), name)
            file["matrix/shape"], file["matrix/barcodes"] = adata.shape[::-1], np.arange(adata.n_obs).astype("S")
            for name, values in (features | {"genome": ["GRCh38"] * adata.n_vars}).items():
                file[f"matrix/features/{name}"] = np.array(values, "S")
        return path
    path.mkdir()
    mmwrite(path / "GSM1_matrix.mtx", adata.X.T)
    pd.DataFrame(features).to_csv(path / "GSM1_features.tsv.gz", sep="\t", header=False, index=False)
    (path / "GSM1_barcodes.tsv").write_text("".join(f"AC{k}\n" for k in range(adata.n_obs)))
    return path


@pytest.mark.parametrize("suffix", [".h5", ""])
def test_cell_rangers_files_are_samples(counts, result, tmp_path, suffix):
    counts.obs["donor"] = np.arange(300) // 50
    paths = [write_cell_ranger(counts[50 * k : 50 * k + 50].copy(), tmp_path / f"{k}{suffix}") for k in range(6)]
    files = [f"{'control' if k < 3 else 'case'}={path}" for k, path in enumerate(paths)]
    stored = result("--seed", 0, *files)
    eq.tl.eqvar_dag(counts, GENES, "condition", sample_key="donor")
    np.testing.assert_allclose(stored["edge_probabilities"], counts.uns["eqvar_dag"]["edge_probabilities"], atol=1e-6)
    assert stored["differential_edges"]["comparisons"]["n_donors_group"].item() == 3


def write_h5mu(adata, path):
    """As mudata does, with a block of text before the HDF5 signature."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.attrs["encoding-type"] = "MuData"
        ad.io.write_elem(file, "obs", adata.obs[["condition"]])
        ad.io.write_elem(file, "var", adata.var)
        ad.io.write_elem(file.create_group("mod"), "prot", ad.AnnData(np.ones((adata.n_obs, 2)), adata.obs[[]]))
        ad.io.write_elem(file["mod"], "rna", ad.AnnData(adata.X, adata.obs[[]], adata.var))
    with path.open("r+b") as file:
        file.write(b"MuData (format-version=0.1.0)")


def test_open_anndata_unpacks_gzip_and_names_a_mudata(counts, tmp_path):
    saved_and_read(counts, path := tmp_path / "cells.h5ad")
    path.write_bytes(gzip.compress(path.read_bytes(), 1))
    with eq.io.open_anndata(path) as adata:
        assert (adata.X[:] != counts.X).nnz == 0
    write_h5mu(counts, path := tmp_path / "cells.h5mu")
    with pytest.raises(ValueError, match="holds a MuData"), eq.io.open_anndata(path):
        pass


@pytest.mark.parametrize("suffix", [".h5ad.gz", ".h5mu", ".h5mu.gz", ".h5mu.bin", ".loom", ".loom.gz"])
def test_other_containers(counts, result, tmp_path, suffix):
    path = tmp_path / f"cells{suffix}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if ".h5mu" in suffix:
            write_h5mu(counts, path)
        elif ".loom" in suffix:
            import loompy

            cells = {"CellID": counts.obs_names.to_numpy(str), "condition": counts.obs["condition"].to_numpy(str)}
            loompy.create(str(path), counts.X.T, {"Gene": counts.var_names.to_numpy(str)}, cells)
        else:
            counts.write_h5ad(path)
    if suffix.endswith(".gz"):
        path.write_bytes(gzip.compress(path.read_bytes(), 1))
    if suffix.endswith(".bin"):
        path = path.rename(tmp_path / "download")
    stored = result("--reference", "control", path, "--groupby", "condition")
    eq.tl.eqvar_dag(counts, GENES, "condition")
    np.testing.assert_array_equal(stored["edge_probabilities"], counts.uns["eqvar_dag"]["edge_probabilities"])


def test_the_flags_that_messages_advise(counts, result, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved_and_read(counts, tmp_path / "cells.h5ad")
    (tmp_path / "genes.csv").write_text("a,b\n" + "".join(f"x{gene},{gene}\n" for gene in ["OLD", *GENES[1:]]))
    (tmp_path / "edges.csv").write_text("Target;Source;weight\nG2;G3;1\n")
    (tmp_path / "hgnc.txt").write_text("Approved symbol\tPrevious symbols\nG1\tOLD, OLDER\n")
    assert run("run", "cells.h5ad", "--genes", "genes.csv", "-o", "out") == 1
    assert "--gene-column" in capsys.readouterr().err
    flags = "--genes genes.csv --gene-column b --forbidden-edges edges.csv --gene-aliases hgnc.txt --exclude-genes G8"
    stored = result(*flags.split(), "--depth-range", 100, 900, "cells.h5ad")
    assert list(stored["genes"]) == GENES[:7]
    assert stored["params"]["forbidden_edges"].tolist() == [["G3", "G2"]]
    assert stored["params"]["depth_filter"].tolist() == [100, 900]


@pytest.mark.skipif(sys.platform != "linux", reason="only there are figures drawn in forks")
def test_forks_share_the_work_survive_a_death_and_pass_on_an_error():
    program = """
import os, time
from sc_eqvar._messages import progress_bar
from sc_eqvar._runtime.processes import in_forks
progress_bar("leaves no thread", total=1, unit="step")
workers = in_forks([lambda: time.sleep(0.2) or os.getpid()] * 4, 2)
print(len(set(workers) - {os.getpid()}))
parent = os.getpid()
print(*in_forks([lambda: os.getpid() == parent or os._exit(1)] * 2, 2))
in_forks([lambda: 0, lambda: open("/absent/file")], 2)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["2", "True", "True"]
    assert done.stderr.splitlines()[-1].startswith("FileNotFoundError")
