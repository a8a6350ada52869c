"""Networks beyond cell states, and all that follows from them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from sc_eqvar._cli import main
from tests.helpers import fit, pairs_of, said, saved_and_read
from tests.trials import wiring as wiring_trials
from tests.trials.three_kinds import FOLLOWERS, SETS, scan, study

GENES = SETS["A"][:10] + SETS["B"][:6]  # followers of a state, and three pairs that are linked in the cases
PAIRS = {frozenset((f"G{k}", f"G{k + 3}")) for k in (20, 21, 22)}


def beyond(adata, **settings):
    eq.tl.eqvar_dag(adata, GENES, "condition", **{"sample_key": "donor", "n_states": "auto"} | settings)
    return adata


@pytest.fixture(scope="module")
def fitted():
    eq.tl.differential_edges(adata := beyond(study("spread", "wiring", n_cells=200)))
    return adata


def test_only_the_genes_own_links_are_left_and_called(fitted):
    assert pairs_of(eq.get.edges(fitted, "disease", directed=False)) == PAIRS
    assert pairs_of(eq.get.differential_edges(fitted, significant_only=True)) == PAIRS
    assert set(eq.get.differential_genes(fitted).query("pval_adj < 0.01")["gene"]) == set(SETS["B"][:6])
    assert "n_states='auto'" not in said(fitted)
    eq.tl.differential_edges(plain := beyond(fitted.copy(), n_states=0))
    assert len(eq.get.edges(plain, "disease", directed=False)) > 15
    followers = SETS["A"]
    with_states, without = (
        eq.get.differential_edges(adata)
        .pipe(lambda pairs: pairs[pairs[["source", "target"]].isin(followers).all(axis=1)])["weight_group"]
        .mean()
        for adata in (plain, fitted)
    )
    assert abs(without) < with_states / 3
    assert "n_states='auto'" in said(plain)
    assert "latent" not in said(plain)


def test_noise_in_the_scores_leaves_no_slope_between_the_followers_of_a_state():
    adata = study("shallow", n_cells=300)
    adata = beyond(adata[:, ~adata.var_names.isin([f"G{k}" for k in range(115, 160)])].copy())

    def summed_slopes():
        pairs = eq.get.differential_edges(eq.tl.differential_edges(adata, copy=True))
        return pairs[pairs[["source", "target"]].isin(SETS["A"]).all(axis=1)]["weight_group"].sum()

    corrected, scores = summed_slopes(), adata.uns["eqvar_dag"]["state_scores"]
    scores[list(scores.filter(like="noise_"))] = 0.0
    assert abs(corrected) < summed_slopes() / 3


def test_a_call_between_followers_of_one_state_gets_a_caveat(fitted):
    assert "follow one cell state" not in said(fitted)
    adata = fitted.copy()
    links = adata.uns["eqvar_dag"]["state_links"]
    follows = pd.DataFrame({"gene": ["G20", "G23", "G21", "G24"], "correlation": [0.5, -0.5, 0.5, 0.1]})
    adata.uns["eqvar_dag"]["state_links"] = links.iloc[[0] * 4].reset_index(drop=True).assign(**follows)
    eq.tl.differential_edges(adata)
    assert "In 1 of the 3 pairs that differ, both genes follow one cell state" in said(adata)


def test_it_is_the_papers_model_with_the_scores_as_covariates(fitted):
    adata, scores = fitted.copy(), eq.get.state_scores(fitted, key="eqvar_dag").drop(columns="split")
    adata.obs = adata.obs.join(scores)
    beyond(adata, n_states=0, covariates=list(scores))
    found, expected = (cells.uns["eqvar_dag"]["edge_probabilities"] for cells in (fitted, adata))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert scores.corrwith(adata.obs["true_state"]).max() > 0.85


def test_the_states_are_measured_without_the_networks_genes():
    adata, random = study(), np.random.default_rng(0)
    counts = adata.X.toarray()
    counts[:, 300:310] = random.poisson(5 * random.lognormal(0, 0.6, (adata.n_obs, 1)), (adata.n_obs, 10))
    adata.X = sparse.csr_matrix(counts)
    fit(adata, adata.var_names[300:310], sample_key="donor", n_states="auto")
    assert eq.get.cell_states(adata, key="eqvar_dag")["top_genes"].str.startswith("G30").any()
    assert eq.get.diagnostics(adata)["n_links"].min() > 15  # a state of these genes alone is their own network


def test_states_are_joined_to_their_genes_in_tables_and_plots(fitted, tmp_path):
    adata = saved_and_read(fitted.copy(), tmp_path / "cells.h5ad")
    links = eq.get.state_links(adata).query("group == 'disease'")
    assert {int(gene[1:]) for gene in links["gene"]} == set(FOLLOWERS[:10])
    assert (links["weight"] > 0.2).all()
    for ax in (
        eq.pl.network(adata, "disease", states=True, show=False),
        eq.pl.shared_edges(adata, states=True, show=False),
    ):
        assert {links["state"].iloc[0], *links["gene"][:4], "G20"} <= {text.get_text() for text in ax.texts}
    for ax in eq.pl.networks(adata, states=True, show=False):
        assert links["state"].iloc[0] in [text.get_text() for text in ax.texts]
    assert len(eq.pl.state_scores(adata, links["state"].iloc[0], key="eqvar_dag", show=False)) == 4
    with pytest.raises(ValueError, match="fitted without cell states"):
        eq.pl.shared_edges(beyond(adata, n_states=0), states=True)


def test_resamples_and_reordered_cells_keep_the_states_out(fitted):
    adata = fitted[::-1].copy()
    eq.tl.edge_stability(adata, n_resamples=6, n_permutations=0)
    assert pairs_of(eq.get.edge_stability(adata).query("group == 'disease' and link_stability > 0.7")) == PAIRS
    eq.tl.differential_edges(adata)
    assert pairs_of(eq.get.differential_edges(adata, significant_only=True)) == PAIRS


def test_a_scans_row_is_repeated_with_its_wiring():
    table = scan(adata := study("wiring", "switch"), {"set": SETS["B"] + SETS["D"]})
    eq.tl.pathway_networks(adata, "set", n_states="auto")
    columns = ["pval", "pval_wiring", "pval_together", "wiring_effect"]
    np.testing.assert_allclose(eq.get.differential_summary(adata)[columns], table[columns], rtol=1e-3)
    pd.testing.assert_frame_equal(eq.get.donor_scores(adata, key="eqvar_dag"), eq.get.donor_scores(adata), atol=1e-4)


@pytest.mark.parametrize("given", ["logged", "one group", "variable genes"])
def test_other_inputs(given):
    adata, groupby, genes = study("wiring", n_cells=200), "condition", GENES
    if given == "logged":
        adata.layers["counts"] = adata.X.copy()
        adata.X = sparse.csr_matrix(np.log1p(adata.X.toarray() * 6000 / adata.obs[["total_counts"]].to_numpy()))
    elif given == "one group":
        adata, groupby = adata[adata.obs["condition"] == "disease"].copy(), None
    else:
        genes = None
    eq.tl.eqvar_dag(adata, genes, groupby, sample_key="donor", n_states=2, n_top_genes=20)
    assert pairs_of(eq.get.edges(adata, directed=False).query("link_probability > 0.99")) == PAIRS
    assert eq.get.cell_states(adata, key="eqvar_dag")["state"].nunique() == 2


def test_what_cannot_be_done_is_refused():
    adata = study()
    with pytest.raises(ValueError, match="needs the whole transcriptome"):
        beyond(adata[:, :100].copy())
    with pytest.raises(ValueError, match="hidden programs in place of cell states"):
        beyond(adata, method="latent")
    with pytest.raises(ValueError, match="cell_type_key"):
        beyond(adata, cell_type_key="absent")
    assert not adata.uns


def test_the_command_line(fitted, tmp_path):
    saved_and_read(ad.AnnData(fitted.X, fitted.obs.copy(), fitted.var), cells := tmp_path / "cells.h5ad")
    flags = ["--groupby", "condition", "--sample-key", "donor", "--n-states", "auto", "--figures", "svg", "--genes"]
    assert main(["run", str(cells), *flags, ",".join(GENES), "-o", str(tmp_path / "out")]) == 0
    assert pairs_of(pd.read_csv(tmp_path / "out" / "edges.csv")) == PAIRS
    assert "regressed on 2 cell states" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_random_genes_lose_their_links_in_real_cells(monocytes, hallmark):
    pathway = hallmark["HALLMARK_TNFA_SIGNALING_VIA_NFKB"]
    _, _, random_by_default, of_pathway, random = wiring_trials.pathway_and_random(0, monocytes.copy(), pathway)
    assert 4 * random <= 10 <= min(of_pathway, random_by_default)


def test_networks_and_their_test_use_the_states_of_their_scan(monkeypatch, tmp_path):
    row = scan(adata := study("spread", "wiring")).loc["B"]
    adata = saved_and_read(adata, tmp_path / "cells.h5ad")
    monkeypatch.delattr("sc_eqvar._states.learning.StateLearner.learn")
    eq.tl.pathway_networks(adata, "B", n_states="auto")
    assert eq.get.differential_summary(adata)["pval_wiring"].item() == pytest.approx(row["pval_wiring"], rel=1e-3)
    assert set(eq.get.cell_states(adata, key="eqvar_dag")["state"]) == set(eq.get.cell_states(adata)["state"])


def test_stored_weights_score_other_cells_whose_genes_have_moved():
    scan(adata := study())
    other = study(seed=1)[:, ::-1].copy()
    other.uns["pathway_scan"] = adata.uns["pathway_scan"]
    with pytest.warns(eq.DataWarning, match="do not repeat the scan's row"):
        eq.tl.pathway_networks(other, "B", n_states="auto")
    scores = eq.get.state_scores(other, key="eqvar_dag").drop(columns="split")
    assert scores.corrwith(other.obs["true_state"]).max() > 0.8
