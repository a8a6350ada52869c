import warnings

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import sc_eqvar as eq
from tests.helpers import HOSTILE, fit, hostile_data

NAMING_GENES = ["network", "networks", "shared_edges", "heatmap", "positions", "differential_edges"]


def draw(name, adata, group=None, **settings):
    axes = getattr(eq.pl, name)(adata, *[group] * (name in ("network", "heatmap")), show=False, **settings)
    figure = np.ravel(axes)[0].figure
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def assert_apart(texts):
    boxes = [text.get_window_extent() for text in texts]
    assert not any(one.overlaps(other) for k, one in enumerate(boxes) for other in boxes[:k])


@pytest.fixture(scope="module", params=[15, 75, 200])
def sized(request):
    adata = eq.datasets.simulate_case_control(1000, request.param, n_removed=request.param // 5, gene_means=(5, 30))
    adata.var_names = [f"GENE{'W' * (k % 5)}{k}" for k in range(request.param)]
    fit(adata, adata.var_names, n_iter=40 * request.param)
    eq.tl.differential_edges(adata)
    return adata


@pytest.mark.parametrize("name", NAMING_GENES)
def test_names_are_legible_apart_and_on_the_page(sized, name):
    texts = [text for text in draw(name, sized, "control") if "GENE" in text.get_text()]
    assert len(texts) >= 2
    assert min(text.get_fontsize() for text in texts) >= 6
    assert_apart(texts)
    page = texts[0].figure.bbox.padded(1)
    assert all(page.contains(*corner) for text in texts for corner in text.get_window_extent().get_points())


def test_names_stay_apart_in_the_users_small_axes(sized):
    ax = plt.subplots(1, 2, figsize=(7, 3))[1][1]
    assert eq.pl.shared_edges(sized, ax=ax, max_edges=None) is ax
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


def test_significant_edges_are_marked(analysed):
    ax, n_calls = eq.pl.shared_edges(analysed, show=False), eq.get.shared_edges(analysed)["significant"].sum()
    assert sum(patch.get_linewidth() > 5 for patch in ax.patches) == n_calls > 0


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
    for name in eq.pl.__all__:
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
