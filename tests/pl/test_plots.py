import warnings

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.text import Text

import sc_eqvar as eq
from tests.helpers import HOSTILE, fit, hostile_data

NAMING_GENES = [
    "network",
    "networks",
    "shared_edges",
    "heatmap",
    "positions",
    "differential_edges",
    "differential_network",
]


def draw(name, adata, group=None, **settings):
    axes = getattr(eq.pl, name)(adata, *[group] * (name in ("network", "heatmap")), show=False, **settings)
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def assert_apart(texts):
    boxes = [text.get_window_extent() for text in texts]
    assert not any(one.overlaps(other) for k, one in enumerate(boxes) for other in boxes[:k])


@pytest.fixture(scope="module", params=[15, 75, pytest.param(200, marks=pytest.mark.slow)])
def sized(request):
    adata = eq.datasets.simulate_case_control(1000, request.param, n_removed=request.param // 5, gene_means=(5, 30))
    adata.var_names = [f"GENE{'W' * (k % 5)}{k}" for k in range(request.param)]
    fit(adata, adata.var_names, n_iter=40 * request.param)
    eq.tl.differential_edges(adata)
    return adata


@pytest.mark.parametrize("width", [None, 3.5])
@pytest.mark.parametrize("name", [*NAMING_GENES, "differential_genes"])
def test_names_are_legible_apart_and_on_the_page(sized, name, width):
    texts = [text for text in draw(name, sized, "control", width=width) if "GENE" in text.get_text()]
    assert width is None or texts[0].figure.get_figwidth() == pytest.approx(width)
    assert len(texts) >= 2
    assert min(text.get_fontsize() for text in texts) >= 6
    assert_apart(texts)
    page = texts[0].figure.bbox.padded(1)
    assert all(page.contains(*corner) for text in texts for corner in text.get_window_extent().get_points())


def test_names_stay_apart_in_the_users_small_axes(sized):
    ax = plt.subplots(1, 2, figsize=(7, 3))[1][1]
    assert eq.pl.shared_edges(sized, ax=ax, max_edges=None, genes=sized.var_names[:75]) is ax
    ax.figure.canvas.draw()
    assert_apart(ax.texts)
    assert len(plt.get_fignums()) == 1


def test_focus_on_genes(analysed):
    edges = eq.get.edges(analysed, "control", directed=False)
    gene = edges["source"][0]
    near = edges[(edges["source"] == gene) | (edges["target"] == gene)]
    ax = eq.pl.network(analysed, "control", genes=[gene.lower()], show=False)
    assert {text.get_text() for text in ax.texts} == {*near["source"], *near["target"]}
    assert f"{len(near)} of {len(edges)} links" in ax.get_title("left")
    with pytest.raises(ValueError, match="does not have 'NOPE'"):
        eq.pl.heatmap(analysed, "case", genes=["NOPE"])


def test_the_cutoff_curve_draws_the_table_and_its_band(analysed):
    ax, table = eq.pl.cutoff_curve(analysed, show=False), eq.get.cutoff_curve(analysed)
    drawn = np.transpose([line.get_ydata() for line in ax.lines])
    np.testing.assert_array_equal(drawn, table[["n_reference", "n_group", "n_shared", "n_same_direction"]])
    assert len(ax.collections) == 2
    assert not eq.pl.cutoff_curve(analysed, band=False, show=False).collections


def test_the_picture_has_each_links_verdict_and_sign(analysed):
    ax, table = eq.pl.shared_edges(analysed, show=False), eq.get.shared_edges(analysed)
    lines, counts = [patch for patch in ax.patches if isinstance(patch, PathPatch)], table["verdict"].value_counts()
    assert sum(line.get_linewidth() > 5 for line in lines) == counts["differs"] > 0
    assert sum(line.get_linewidth() == 1.5 for line in lines) == counts["both"] > 0
    stronger = table["weight_reference"].where(lambda weight: weight.abs() > table["weight_group"].abs())
    n_negative = np.sum(stronger.fillna(table["weight_group"]) < 0)
    assert sum(line.get_linestyle() not in ("-", "solid") for line in lines) == n_negative > 0
    assert f"in both ({counts['both']})" in [text.get_text() for text in ax.get_legend().get_texts()]
    legend = eq.pl.shared_edges(analysed, max_edges=counts["differs"] + 1, show=False).get_legend()
    assert f"in both (1 of {counts['both']})" in [text.get_text() for text in legend.get_texts()]


def test_thirty_links_fit_whole_in_one_column_of_a_journal():
    adata = eq.datasets.simulate_case_control(1500, 32, n_removed=3, gene_means=(5, 30), rng=0)
    adata.var_names = [f"HSP{'W' * (k % 3)}A{k}" for k in range(adata.n_vars)]
    fit(adata, adata.var_names, joint=True, n_iter=2000)
    links, ax = eq.get.shared_edges(adata), eq.pl.shared_edges(adata, width=3.5, show=False)
    ax.figure.canvas.draw()
    assert sum(isinstance(patch, PathPatch) for patch in ax.patches) == len(links) >= 30
    assert {text.get_text() for text in ax.texts} == {*links["source"], *links["target"]}
    assert min(text.get_fontsize() for text in ax.texts) >= 6
    assert_apart(ax.texts)


def test_no_link_passes_behind_a_name(sized):
    ax = eq.pl.shared_edges(sized, show=False)
    boxes = [patch.get_bbox() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    points = np.vstack([patch.get_path().vertices for patch in ax.patches if isinstance(patch, PathPatch)])
    assert not any(box.count_contains(points) for box in boxes)


def test_truncation_hides_no_link_of_a_gene_that_is_drawn(sized):
    for ax, group in zip(eq.pl.networks(sized, max_edges=6, show=False), ("control", "case"), strict=True):
        edges = eq.get.edges(sized, group, directed=False)
        hidden = {name: int(more or 0) for name, _, more in (text.get_text().partition(" +") for text in ax.texts)}
        n_lines = sum(isinstance(patch, PathPatch) for patch in ax.patches)
        assert 2 * n_lines + sum(hidden.values()) == edges[["source", "target"]].isin(list(hidden)).to_numpy().sum()


def test_names_stay_legible_in_the_users_small_axes(sized):
    for plot in (eq.pl.shared_edges, eq.pl.positions, eq.pl.differential_edges):
        ax = plot(sized, ax=plt.subplots(figsize=(3.5, 3))[1])
        assert min(text.get_fontsize() for text in ax.findobj(Text) if "GENE" in text.get_text()) >= 6


@pytest.mark.parametrize("plot", ["network", "networks", "shared_edges"])
def test_assumed_directions_are_lines_and_hollow_on_request(analysed, plot):
    def heads(**settings):
        figure = draw(plot, analysed, "control", **settings)[0].figure
        return {patch.get_facecolor() for patch in figure.findobj(Polygon)}

    assert heads() == set()
    assert not any("reversed" in text.get_text() for text in draw(plot, analysed, "control"))
    assert heads(directed=True) == {(1, 1, 1, 1)}
    assert "direction only assumed" in [text.get_text() for text in draw(plot, analysed, "control", directed=True)]


def test_colours_fonts_and_positions_can_be_set(analysed):
    (adata := analysed.copy()).uns["condition_colors"] = ["red", "green"]
    for palette, colors in ((None, ["red", "green"]), ({"case": "k"}, ["#0072B2", "k"]), (["c", "m"], ["c", "m"])):
        assert [line.get_color() for line in eq.pl.cutoff_curve(adata, palette=palette, show=False).lines[:2]] == colors
    places = {gene: (k % 4, k // 4) for k, gene in enumerate(adata.var_names)}
    gene = eq.get.edges(adata, "case")["source"][0]
    ax = eq.pl.network(adata, "case", layout=places, highlight=gene, fontsize=11, show=False)
    assert {text.get_fontsize() for text in ax.texts} == {11}
    assert (
        np.corrcoef([(text.get_position()[0], places[text.get_text()][0]) for text in ax.texts], rowvar=False).min()
        > 0.999
    )
    assert sum(patch.get_linewidth() == 1.5 for patch in ax.patches) == 1
    assert_apart(eq.pl.network(adata, "case", layout="circle", show=False).texts)


def test_the_evidence_for_a_pair_has_its_donors_even_without_the_matrix(analysed):
    pair = eq.get.differential_edges(analysed).iloc[0]
    cells, _ = eq.pl.edge(analysed, pair["target"], pair["source"], show=False)
    assert len(cells.lines) == 2
    cells, donors = eq.pl.edge(ad.AnnData(uns=analysed.uns), pair["source"], pair["target"], show=False)
    assert "expression" in cells.texts[0].get_text()
    drawn = [container[0].get_ydata() for container in donors.containers]
    assert list(map(len, drawn)) == [5, 5]
    np.testing.assert_allclose(
        np.mean(drawn, axis=1).astype(float), list(pair[["weight_reference", "weight_group"]]), atol=0.08
    )


@pytest.mark.parametrize("name", [*NAMING_GENES, "cutoff_curve"])
def test_an_empty_network_says_so(name):
    adata = ad.AnnData(np.random.default_rng(0).normal(size=(400, 5)))
    adata.obs["condition"] = np.repeat(["a", "b"], 200)
    fit(adata, None, normalize=False)
    eq.tl.differential_edges(adata)
    assert any(text.get_text().startswith(("No link", "No pair")) for text in draw(name, adata, "a"))


def test_names_stay_text_in_every_plot():
    adata = hostile_data()
    fit(adata, None, groups=HOSTILE[2::-1])
    eq.tl.differential_edges(adata)
    adata.obs["type"] = pd.Categorical([r"$\bad$"] * adata.n_obs)
    eq.tl.pathway_scan(adata, {"$a_b$": adata.var_names}, "condition", splitby="type")
    for name in set(eq.pl.__all__) - {
        "programs",
        "replication",
        "edge",
        "cell_states",
        "state_scores",
        "donor_scores",
        "study_plan",
    }:
        texts = [text for text in draw(name, adata, "$a_b$") if "$" in text.get_text()]
        assert texts
        assert not any(text.get_parse_math() for text in texts)


def test_show_follows_scanpys_rule(analysed, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import scanpy as sc

    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(1))
    assert eq.pl.depth(analysed) is None
    sc.settings.autoshow = False
    try:
        assert eq.pl.depth(analysed) is not None
    finally:
        sc.settings.autoshow = True
    assert len(shown) == 1
    with pytest.raises(ValueError, match="must be 4 matplotlib axes"):
        eq.pl.traces(analysed, ax=plt.gca())


@pytest.mark.parametrize("colors", [None, ["#123456", "#abcdef"]])
def test_a_lazy_object_is_drawn_as_one_in_memory(colors, tmp_path):
    adata = eq.datasets.simulate_case_control(400, 10, n_removed=2)
    adata.uns = {} if colors is None else {"condition_colors": colors}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # anndata's notices about zarr's format
        adata.write_zarr(tmp_path / "cells.zarr")
        lazy = ad.experimental.read_lazy(tmp_path / "cells.zarr")
    for cells in (adata, lazy):
        fit(cells, list(adata.var_names))
    for name in ("network", "networks", "positions", "depth"):
        pictures = [np.asarray(draw(name, cells, "case")[0].figure.canvas.buffer_rgba()) for cells in (adata, lazy)]
        np.testing.assert_array_equal(*pictures)
