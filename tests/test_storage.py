"""Results survive files, and those of every released format still open."""

import json
import re
import shutil
from pathlib import Path

import anndata as ad
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from sc_eqvar._scan import run
from sc_eqvar._scan.checkpoint import Checkpoint
from sc_eqvar._store.records import FORMAT_VERSION
from tests.helpers import everything, fit, saved_and_read
from tests.trials.three_kinds import scan, study

RELEASED = sorted((Path(__file__).parent / "data").glob("format_*"))


def assert_same_tables(one, other):
    for (name, table), expected in zip(
        everything(one, eq.get).items(), everything(other, eq.get).values(), strict=True
    ):
        if name.endswith("graph"):
            assert nx.utils.graphs_equal(table, expected)
        else:
            pd.testing.assert_frame_equal(table.astype(object), expected.astype(object), obj=name)


@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
def test_every_reader_and_plot_works_from_a_file(analysed, suffix, tmp_path):
    reloaded = saved_and_read(analysed.copy(), tmp_path / f"first{suffix}")
    assert_same_tables(saved_and_read(reloaded, tmp_path / f"second{suffix}"), analysed)
    assert all(everything(reloaded, eq.pl, show=False).values())
    eq.tl.pathway_networks(reloaded, "all")
    pd.testing.assert_frame_equal(eq.get.differential_edges(reloaded), eq.get.differential_edges(analysed))


@pytest.mark.parametrize("suffix", [".h5ad", ".zarr"])
def test_lists_and_gaps_survive(counts, suffix, tmp_path):
    counts.obs["condition"] = [None] * 5 + ["AD/early", "ü", "x"] * 98 + ["x"]
    counts.obs["age"] = range(300)
    settings = {
        "regulators": ["G1", "G2"],
        "forbidden_edges": [("G1", "G3")],
        "depth_filter": (0, None),
        "covariates": "age",
    }
    fit(counts, groups=["ü", "AD/early"], **settings)
    eq.tl.edge_stability(counts, n_resamples=2, n_permutations=0)
    reloaded = saved_and_read(counts, tmp_path / f"cells{suffix}")
    one, other = (eq.get.differential_edges(eq.tl.differential_edges(adata, copy=True)) for adata in (counts, reloaded))
    pd.testing.assert_frame_equal(one, other)


def test_a_later_format_is_refused_not_misread(analysed):
    adata = analysed.copy()
    adata.uns["eqvar_dag"]["format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade sc_eqvar"):
        eq.get.edges(adata)


@pytest.fixture(params=RELEASED, ids=lambda folder: folder.name)
def released(request):
    return request.param


def test_every_released_format_has_test_data():
    n_released = FORMAT_VERSION - ("dev" in eq.__version__)
    assert {f"format_{k + 1}" for k in range(n_released)} <= {folder.name for folder in RELEASED}


def test_a_released_result_opens_whole(released, tmp_path):
    adata = ad.read_h5ad(released / "result.h5ad")
    assert len(everything(adata, eq.get)["edges"])
    paths = list(released.rglob("*.csv"))
    assert len(paths) >= 4
    for path in paths:
        key = {} if path.parent == released else {"key": path.parent.name}
        table, expected = (
            getattr(eq.get, path.stem)(adata, **key),
            pd.read_csv(path, keep_default_na=False, na_values=["NaN"]),
        )
        pd.testing.assert_frame_equal(
            table[list(expected)].reset_index(drop=True), expected, check_dtype=False, obj=path.name
        )
    assert all(everything(adata, eq.pl, show=False).values())
    eq.io.write_report(adata, tmp_path / "report.html", key="pathway_scan")
    assert "coupled" in (sentence := eq.get.findings(adata)["sentence"][0].partition(".")[0])
    assert sentence in (tmp_path / "report.html").read_text()
    eq.tl.differential_edges(adata)
    assert eq.get.differential_summary(adata)["n_significant"].item() > 0


def test_a_released_joint_fit_replication_and_interaction_still_give_pictures():
    adata = ad.read_h5ad(RELEASED[3] / "result.h5ad")
    assert {"level", "state"} <= set(eq.get.findings(adata, key="scan_with_states")["kind"])
    assert eq.pl.shared_edges(adata, states=True, key="joint", show=False)
    assert eq.pl.replication(adata, key="scan_with_states", show=False)
    assert eq.pl.donor_scores(adata, "level", key="interaction", show=False)


def test_released_states_still_give_findings_and_pictures():
    adata, key = ad.read_h5ad(RELEASED[2] / "result.h5ad"), "scan_with_states"
    assert eq.get.findings(adata, key=key)["kind"].tolist() == ["state", "level"]
    assert eq.get.state_scores(adata).dropna().shape == (adata.n_obs, 2)
    assert eq.pl.finding(adata, 0, key=key, show=False)
    assert eq.pl.shared_edges(adata, states=True, key="beyond_states", show=False)


def test_a_released_checkpoint_resumes(released, tmp_path, monkeypatch):
    adata = ad.read_h5ad(released / "result.h5ad")
    expected, folder = eq.get.pathway_scan(adata), shutil.copytree(released / "checkpoint", tmp_path / "checkpoint")
    lost = json.loads((file := min(folder.glob("result-*"))).read_text())["gene_set"]
    file.unlink()
    computed, run_task = [], run.run_task
    monkeypatch.setattr(run, "run_task", lambda *args: computed.extend(args[0].sets) or run_task(*args))
    sets = {"all": adata.var_names, "some": adata.var_names[:6], "tiny": ["G1"]}
    eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor", checkpoint=folder)
    columns = [name for name in pd.read_csv(released / "pathway_scan.csv") if name not in ("pval_adj", "same_genes_as")]
    found, expected = (
        table[[*columns, "pair_status"]].set_index("gene_set").sort_index()
        for table in (eq.get.pathway_scan(adata), expected)
    )
    assert found.filter(like="level_").loc["tiny"].replace("", None).isna().all()  # it is below `min_genes`
    kept, columns = ["all", "some"], [name for name in found if not re.fullmatch("level_(low|high)|pval_level.*", name)]
    kept.remove(lost)
    pd.testing.assert_frame_equal(
        found.loc[kept, columns], expected.loc[kept, columns], check_dtype=False, check_index_type=False
    )
    assert lost in [gene_set.name for gene_set in computed]
    assert 1 / 3 < found["pval"][lost] / expected["pval"][lost] < 3  # it is from the present model of donors
    other = "network" if released.name == "format_1" else "edges"
    with pytest.raises(ValueError, match="differs in 'test'"):
        eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor", checkpoint=folder, test=other)


@pytest.mark.filterwarnings("ignore")  # anndata's notices about zarr's format
def test_a_result_that_is_opened_lazily_is_read(analysed, tmp_path):
    analysed.copy().write_zarr(tmp_path / "cells.zarr")
    lazy = ad.experimental.read_lazy(tmp_path / "cells.zarr")
    for reader in (eq.get.edges, eq.get.differential_edges, eq.get.permutation_band, eq.get.pathway_scan):
        pd.testing.assert_frame_equal(reader(lazy).astype(object), reader(analysed).astype(object))


def test_pairs_that_format_2_did_not_test_have_no_count():
    adata = ad.read_h5ad(RELEASED[1] / "result.h5ad")
    adata.uns["pathway_scan"]["table"].loc[0, ["pval_edges", "n_significant"]] = [float("nan"), 0]
    table = eq.get.pathway_scan(adata)
    assert table["n_significant"].isna().tolist() == [True, False, False]
    assert table["pair_status"].tolist() == ["Not asked for", "ok", ""]


def test_a_copy_shares_no_array(analysed):
    copy = eq.tl.differential_edges(analysed, copy=True)
    assert not np.shares_memory(*(one.uns["eqvar_dag"]["edge_probabilities"] for one in (analysed, copy)))


@pytest.mark.parametrize("has_claimed", [False, True])
def test_two_scans_on_one_new_checkpoint_do_not_take_each_others_rows(has_claimed, tmp_path, monkeypatch):
    """The other scan runs from start to end, just before or just after this one first writes to the folder."""
    claim, expected = Checkpoint.claim_split, scan(study(n_cells=30))

    def with_another_scan(checkpoint, *arguments):
        monkeypatch.setattr(Checkpoint, "claim_split", claim)
        if not has_claimed:
            scan(study(n_cells=30), checkpoint=tmp_path, min_detection=0.97)
            return claim(checkpoint, *arguments)
        fingerprint, mine = claim(checkpoint, *arguments), shutil.move(tmp_path, tmp_path.with_name("aside"))
        scan(study(n_cells=30), checkpoint=tmp_path, min_detection=0.97)
        shutil.rmtree(mine)
        return fingerprint

    monkeypatch.setattr(Checkpoint, "claim_split", with_another_scan)
    if has_claimed:
        pd.testing.assert_frame_equal(scan(study(n_cells=30), checkpoint=tmp_path), expected)
    else:
        with pytest.raises(ValueError, match="begun meanwhile by a scan with other settings"):
            scan(study(n_cells=30), checkpoint=tmp_path)
