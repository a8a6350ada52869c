import html
import json
import os
import shutil
import subprocess

import anndata as ad
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from sc_eqvar._cli import main
from tests.helpers import GENES, HOSTILE, hostile_data, saved_and_read, whole_counts, write_scread

pytestmark = pytest.mark.filterwarnings("default::sc_eqvar.DataWarning", "default::sc_eqvar.ConvergenceWarning")


def run(*arguments):
    return main([str(argument) for argument in arguments])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def cells(counts, tmp_path):
    saved_and_read(counts, tmp_path / "cells.h5ad")
    return ["run", tmp_path / "cells.h5ad", "--groupby", "condition", "--genes", ",".join(GENES)]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    saved_and_read(hostile_data(), folder / "cells.zarr")
    assert run("run", folder / "cells.zarr", "--groupby", "condition", "--stability", 2, "-o", folder / "out") == 0
    return folder / "out"


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sc_eqvar_demo").mkdir()
    assert run("demo") == 0
    out = tmp_path / "sc_eqvar_demo_2"
    assert {"report.html", "cutoff_curve.png", "shared_edges.png"} <= {path.name for path in out.iterdir()}
    assert len(eq.get.edges(ad.read_h5ad(out / "result.h5ad"), "Dendritic")) > 5
    assert "Monocyte" in capsys.readouterr().out


def test_run_equals_the_library_and_replaces_nothing_unasked(cells, counts, tmp_path, capsys):
    before, out = cells[1].read_bytes(), tmp_path / "new" / "out"
    assert run(*cells, "--stability", 2, "-o", out) == 0
    eq.tl.eqvar_dag(counts, GENES, "condition")
    pd.testing.assert_frame_equal(pd.read_csv(out / "edges.csv"), eq.get.edges(counts), check_dtype=False)
    report = (out / "report.html").read_text()
    for part in ("What was kept", "Convergence", "speaks only of these cells", "c0 = 1.5", "data:image/png"):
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
    assert run(*cells, "--sample-key", "donor", "--max-iter", 8, "-o", tmp_path / "out") == 3
    report = (tmp_path / "out" / "report.html").read_text()
    assert "Too few donors" in report
    assert "did not converge" in report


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
    networks = sorted(hostile.glob("*.graphml"))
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


@pytest.mark.slow
def test_the_report_opens_with_no_request_and_no_console_error(hostile, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("SC_EQVAR_REQUIRE_ALL") else pytest.skip)("Chromium is not on PATH")

    def visit(page):
        """The page as the browser built it, its console, and the addresses that it asked for."""
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        flags += " --disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
        flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        log, offline = tmp_path / f"{page.stem}.json", "--host-resolver-rules=MAP * ~NOTFOUND"
        own = f"--user-data-dir={tmp_path / page.stem}", f"--log-net-log={log}", offline, page.as_uri()
        done = subprocess.run([browser, *flags.split(), *own], capture_output=True, text=True, check=True, timeout=200)
        requests = [event.get("params", {}) for event in json.loads(log.read_text())["events"]]
        by_page = [request["url"] for request in requests if request.get("initiator") in ("null", "file://")]
        return done.stdout, [line for line in done.stderr.splitlines() if "CONSOLE" in line], by_page

    dom, console, requests = visit(hostile / "report.html")
    assert (console, requests) == ([], [])
    assert "&lt;b&gt;x&lt;/b&gt;" in dom
    assert "<b>" not in dom

    (noisy := tmp_path / "noisy.html").write_text('<img src="http://page.invalid/x"><script>oops()</script>')
    assert all(visit(noisy))
