import html
import io
import subprocess
import sys

import anndata as ad
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from sc_eqvar._cli import main
from tests.helpers import GENES, HOSTILE, contents, hostile_data, run, saved_and_read, whole_counts, write_scread

pytestmark = pytest.mark.filterwarnings("default::sc_eqvar.DataWarning", "default::sc_eqvar.ConvergenceWarning")


@pytest.fixture
def cells(counts, tmp_path):
    saved_and_read(counts, tmp_path / "cells.h5ad")
    return ["run", tmp_path / "cells.h5ad", "--groupby", "condition", "--genes", ",".join(GENES)]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    saved_and_read(hostile_data(), folder / "cells.zarr")
    flags = "--groupby", "condition", "--stability", 2, "--figures", "svg"
    assert run("run", folder / "cells.zarr", *flags, "-o", folder / "out") == 0
    return folder / "out"


@pytest.mark.slow
def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sc_eqvar_demo").mkdir()
    assert run("demo") == 0
    out = tmp_path / "sc_eqvar_demo_2"
    assert {"report.html", "cutoff_curve.png", "shared_edges.png"} <= {path.name for path in out.iterdir()}
    assert "both" in set(eq.get.shared_edges(ad.read_h5ad(out / "result.h5ad"))["verdict"])
    printed = "".join(capsys.readouterr())
    assert "confirmed in both Monocyte and Dendritic" in printed
    assert len(printed.splitlines()) <= 14
    assert all(f"as {kind}, adjusted p" in printed for kind in ("level", "state", "wiring"))
    assert "Planted and found" in (out / "simulated" / "report.html").read_text()


def test_run_equals_the_library_and_replaces_nothing_unasked(cells, counts, tmp_path, capsys):
    before, out = cells[1].read_bytes(), tmp_path / "new" / "out"
    cells += ["--figures", "svg"]
    assert run(*cells, "--stability", 2, "-o", out) == 0
    eq.tl.eqvar_dag(counts, GENES, "condition")
    pd.testing.assert_frame_equal(pd.read_csv(out / "edges.csv"), eq.get.edges(counts), check_dtype=False)
    report = (out / "report.html").read_text()
    for part in ("What was kept", "Convergence", "speaks only of these cells", "c0 = 1.5", "data:image/svg+xml"):
        assert part in report
    (out / "mine.txt").write_text("keep")
    written = contents(out)
    assert run(*cells, "-o", out) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert contents(out) == written
    assert run(*cells, "-o", out, "--overwrite") == 0
    assert set(written) - set(contents(out)) == {out / "edge_stability.csv"}
    assert cells[1].read_bytes() == before


def test_the_input_is_never_overwritten(cells, tmp_path, capsys):
    cells[1] = cells[1].rename(tmp_path / "result.h5ad")
    assert run(*cells, "-o", tmp_path, "--overwrite") == 1
    assert "would change the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--groupby", "nope"], "--groupby must name a column"),
        (["--subset", "condition=nope"], "The values are 'control', 'case'"),
        (["--genes", "absent.gmt"], "absent.gmt does not exist"),
        (["--c0", "-1"], "--c0 must be a number"),
        (["--fdr", "5"], "--fdr must be a number"),
    ],
)
def test_errors_take_one_line_and_write_nothing(cells, extra, message, tmp_path, capsys):
    assert run(*cells, *extra, "-o", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert list(tmp_path.iterdir()) == [cells[1]]


def test_usage_errors_exit_with_2(capsys):
    with pytest.raises(SystemExit, match="2"):
        run("run", "cells.h5ad")
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_doubtful_results_are_written_and_exit_with_3(cells, counts, tmp_path):
    counts.obs["donor"] = np.arange(300) % 2
    saved_and_read(counts, cells[1])
    assert run(*cells, "--sample-key", "donor", "--max-iter", 8, "--figures", "pdf", "-o", tmp_path / "out") == 3
    report = (tmp_path / "out" / "report.html").read_text()
    assert "Too few donors" in report
    assert "did not converge" in report


def test_a_scan_that_could_test_nothing_does_not_say_that_nothing_was_found(tmp_path, capsys):
    adata = eq.datasets.simulate_case_control(200, 12, n_pathways=2, n_donors=2)
    adata.write_h5ad(cells := tmp_path / "cells.h5ad")
    sets = {"all": list(adata.var_names)}
    (path := tmp_path / "sets.gmt").write_text("\t".join(["all", "", *sets["all"]]))
    flags = "--gene-sets", path, "--groupby", "condition", "--sample-key", "donor", "-o", tmp_path / "out"
    assert run("scan", cells, *flags) == 3
    printed = "".join(capsys.readouterr())
    assert "Nothing could be tested." in printed
    assert "Findings at" not in printed
    with pytest.warns(eq.DataWarning, match="Too few donors"):
        eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor")
    assert "nothing could be tested" in eq.pl.pathway_scan(adata, show=False).figure.get_suptitle()


def test_scan_on_scread_files(tmp_path):
    adata = whole_counts(300)
    files = [
        write_scread(tmp_path, dataset, adata.X[rows].toarray().T.astype(int), list(adata.var_names))
        for dataset, rows in (("AD00202", slice(300)), ("AD00204", slice(300, None)))
    ]
    (tmp_path / "sets.gmt").write_text("\t".join(["<b>x</b>", "", *GENES]) + "\n=1+1\t\tG1\n")
    inputs = f"control={files[0]}", f"=1+1={files[1]}"
    options = "--gene-sets", tmp_path / "sets.gmt", "--splitby", "cell_type", "--checkpoint", tmp_path / "progress"
    assert run("scan", *inputs, *options, "-o", tmp_path / "out") == 0
    table = pd.read_csv(tmp_path / "out" / "pathway_scan.csv")
    assert table["gene_set"].tolist() == ["<b>x</b>"] * 2 + ["'=1+1"] * 2
    assert set(table["group"]) == {"'=1+1"}
    report = (tmp_path / "out" / "report.html").read_text()
    assert "<b>" not in report
    assert "clustered with controls" in report


def test_names_stay_text(hostile):
    report = (hostile / "report.html").read_text()
    assert "<b>" not in report
    assert all(html.escape(name) in report for name in HOSTILE)
    networks = sorted(hostile.glob("network*.graphml"))
    assert [path.stem for path in networks] == [
        "network_1_b_x_b",
        "network_2_1_1",
        "network_3_a_b",
        "network_4_AD_early",
    ]
    assert set(HOSTILE) <= set(nx.read_graphml(networks[0]))
    for path in hostile.glob("*.csv"):
        assert "=1+1" not in pd.read_csv(path, dtype=str).to_numpy()
    assert "'=1+1" in pd.read_csv(hostile / "edges.csv").to_numpy()


def test_a_scan_leads_on_to_the_networks_of_its_hits(analysed, tmp_path):
    saved_and_read(
        ad.AnnData(analysed.X, analysed.obs.copy(), analysed.var.copy(), {"condition_colors": ["red", "green"]}),
        tmp_path / "cells.h5ad",
    )
    (tmp_path / "sets.gmt").write_text("\t".join(["HALLMARK_SOME_PATHWAY", "na", *analysed.var_names]) + "\n")
    options = (
        "--gene-sets",
        tmp_path / "sets.gmt",
        "--groupby",
        "condition",
        "--sample-key",
        "donor",
        "--figures",
        "svg",
    )
    out = tmp_path / "out"
    assert run("scan", tmp_path / "cells.h5ad", *options, "-o", out) == 0
    assert "genes of SOME pathway are coupled differently" in (out / "report.html").read_text()
    result = ad.read_h5ad(out / "result.h5ad")
    calls, graph = (
        eq.get.differential_edges(result, significant_only=True, key="hit_1"),
        nx.read_graphml(out / "hit_1" / "comparison.graphml"),
    )
    assert sum(is_call for *_, is_call in graph.edges(data="significant")) == len(calls) > 0
    figure = (out / "hit_1" / "differential_edges.svg").read_text()
    assert ">control</text>" in figure
    assert "#ff0000" in figure
    with pytest.raises(ValueError, match="no expression matrix"):
        eq.tl.pathway_networks(result, "pathway")


def test_a_name_that_the_output_cannot_encode_does_not_fail_the_scan(tmp_path, monkeypatch):
    adata = eq.datasets.simulate_case_control(1000, 8, n_removed=4)
    adata.write_h5ad(tmp_path / "cells.h5ad")
    (tmp_path / "sets.gmt").write_text("\t".join(["TNF\u03b1", "na", *adata.var_names]), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    flags = ["--gene-sets", f"{tmp_path}/sets.gmt", "--groupby", "condition", "--top", "0", "--figures", "png"]
    assert main(["scan", f"{tmp_path}/cells.h5ad", *flags, "-o", f"{tmp_path}/out"]) == 0
    assert rb"TNF\u03b1" in output.buffer.getvalue()


@pytest.mark.slow
def test_a_full_disk_ends_in_one_line(cells, tmp_path):
    resource = pytest.importorskip("resource")
    command = [sys.executable, "-m", "sc_eqvar", *map(str, cells), "-o", tmp_path / "out"]
    assert run(*cells, "--figures", "svg", "-o", tmp_path / "first") == 0  # so that nothing is left to compile
    limit = (tmp_path / "first" / "result.h5ad").stat().st_size // 2
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (done.returncode, "Traceback" in done.stderr, (tmp_path / "out").exists()) == (1, False, False)
    assert "error" in done.stderr.splitlines()[-1]
