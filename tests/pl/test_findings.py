"""The pictures of a scan's findings."""

import warnings

import anndata as ad
import numpy as np
import pytest
from matplotlib.patches import Polygon
from matplotlib.text import Text

import sc_eqvar as eq
from tests.helpers import saved_and_read
from tests.trials.three_kinds import SETS, scan, study


@pytest.fixture(scope="module")
def paired(tmp_path_factory):
    """Read from a file, and without its cells."""
    adata = study("spread", "wiring", "level")
    adata.obs["donor"] %= 6
    adata.obs["cell_type"] = "$T$"
    scan(adata, splitby="cell_type")
    return saved_and_read(ad.AnnData(uns=adata.uns), tmp_path_factory.mktemp("scan") / "result.h5ad")


def points(ax):
    return np.concatenate([container[0].get_ydata() for container in ax.containers]).astype(float)


def test_the_scans_plot_has_a_mark_for_each_kind(paired):
    ax = eq.pl.pathway_scan(paired, show=False)
    names = [text.get_text() for text in ax.get_yticklabels()]
    marks = {(dots.get_label(), names[round(y)]) for dots in ax.collections for _, y in dots.get_offsets()}
    assert {mark for mark in marks if mark[0][0] != "_"} - {("level", "A")} == {
        ("level", "C"),
        ("state", "A"),
        ("wiring", "B"),
    }
    assert "adjusted p = 0.05" in [text.get_text() for text in ax.figure.legends[0].get_texts()]


def test_a_set_with_a_small_p_value_is_not_marked_as_steady(paired):
    adata = paired.copy()
    table = adata.uns["pathway_scan"]["table"]
    table[["effect_low", "effect_high", "pval_wiring", "pval_level"]] = -0.1, 0.1, 0.5, 0.5
    table["pval"] = [0.005, 0.5, 0.5, 0.5, 0.5]
    ax = eq.pl.pathway_scan(adata, fdr=0, show=False)
    assert [len(dots.get_offsets()) for dots in ax.collections] == [4, 1]


def test_a_sets_picture_has_each_donor_joined_and_a_ratio(paired):
    level, coupling, _ = eq.pl.donor_scores(paired, "A", show=False)
    scores, row = (table(paired).query("gene_set == 'A'") for table in (eq.get.donor_scores, eq.get.pathway_scan))
    np.testing.assert_allclose(points(level), scores["level"])
    np.testing.assert_allclose(points(coupling), scores["coupling"])
    assert sum(line.get_color() == "#BBBBBB" for line in coupling.lines) == 6
    means = scores.groupby("condition")["coupling"].mean()
    ratio = float(coupling.get_title("left").split("\n")[1].split()[0])
    assert ratio == pytest.approx(means["disease"] / means["control"], rel=0.15)
    assert row["effect"].item() > 0
    assert coupling.figure.get_suptitle() == "A in $T$, in disease against control"


def test_a_states_picture_has_its_genes_and_its_donors_spreads(paired):
    row = eq.get.cell_states(paired).iloc[0]
    genes, cells, spread, mean = eq.pl.state_scores(paired, row, show=False)
    assert [text.get_text() for text in genes.get_yticklabels()][:8] == row["top_genes"].split(", ")
    assert [sum(line.get_ydata()) for line in cells.lines] == pytest.approx([100, 100])
    controls, cases = points(spread).reshape(2, 6)
    assert cases.mean() / controls.mean() == pytest.approx(row["spread_ratio"], rel=0.05)
    assert np.mean(points(spread) ** 2) == pytest.approx(0.9, abs=0.1)  # the rest of the scores' variance is noise
    assert np.diff(points(mean).reshape(2, 6).mean(axis=1)).item() == pytest.approx(row["mean_change"], abs=0.01)
    with pytest.raises(ValueError, match="`state` must be one of"):
        eq.pl.state_scores(paired, "absent")


@pytest.mark.parametrize("design", ["trait", "cells"])
def test_every_finding_has_a_picture_on_the_page(design):
    adata = study("spread", "wiring", "level")
    adata.obs["dose"] = adata.obs["donor"] // 6 + adata.obs["donor"] % 2 / 10
    scan(adata, **{"trait": {"groupby": None, "trait": "dose"}, "cells": {"sample_key": False}}[design])
    findings = eq.get.findings(adata)
    for number, width in zip(findings.drop_duplicates("kind").index, (3.5, None, 3.5), strict=True):
        axes = eq.pl.finding(adata, number, width=width, show=False)
        assert axes[0].has_data()
        assert axes[-1].has_data()
        axes[0].figure.canvas.draw()
        titles = [text for text in axes[0].figure.findobj(Text) if "adj. p" in text.get_text()]
        assert max(text.get_window_extent().x1 for text in titles) <= axes[0].figure.bbox.x1 + 1
    with pytest.raises(ValueError, match=f"has {len(findings)} findings"):
        eq.pl.finding(adata, 99)


def test_a_hit_with_no_changed_pair_shows_its_donors():
    scan(adata := study("spread"), {"HALLMARK_LARGE_PATHWAY": SETS["A"]}, fdr=1e-12)
    eq.tl.pathway_networks(adata, "large")
    ax = eq.pl.differential_network(adata, show=False)
    assert ax.get_title("left").startswith("Large pathway\nNo pair differs")
    np.testing.assert_allclose(points(ax), eq.get.donor_scores(adata)["coupling"], atol=1e-4)


def test_scores_colour_a_umap():
    eq.tl.cell_states(adata := study(), "condition", sample_key="donor")
    adata.obsm["X_umap"], scores = np.random.default_rng(0).random((adata.n_obs, 2)), eq.get.state_scores(adata)
    adata.obs = adata.obs.join(scores)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import scanpy as sc

        ax = sc.pl.umap(adata, color=scores.columns[1], show=False)
    np.testing.assert_allclose(np.sort(ax.collections[0].get_array()), np.sort(scores.iloc[:, 1]))


def test_an_arrowhead_is_solid_only_from_95_percent(analysed):
    (adata := analysed.copy()).uns["eqvar_dag"]["params"]["method"] = "latent"
    edges = np.zeros((2, 15, 15))
    edges[:, [0, 2, 4], [1, 3, 5]], edges[:, [1, 3, 5], [0, 2, 4]] = [0.96, 0.9, 0.7], [0.04, 0.1, 0.3]
    adata.uns["eqvar_dag"]["edge_probabilities"] = edges
    ax = eq.pl.network(adata, "case", show=False)
    assert sorted(patch.get_facecolor() == (1, 1, 1, 1) for patch in ax.patches if isinstance(patch, Polygon)) == [
        False,
        True,
    ]
