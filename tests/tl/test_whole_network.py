"""The test of a whole network, and the designs that both tests take."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import fit, pairs_of, said, saved_and_read
from tests.trials import coupling as coupling_trials
from tests.trials.coupling import scanned
from tests.trials.studies import study

BATCH = [0] * 5 + [1] * 6 + [0]


def of_donors(adata, values):
    return np.asarray(values)[adata.obs["donor"].str[1:].astype(int)]


def pairs(adata, groupby="condition", covariates=None, **settings):
    fit(adata, adata.var_names, groupby, sample_key="donor", covariates=covariates, n_iter=4, depth_filter=False)
    eq.tl.differential_edges(adata, **settings)
    return eq.get.differential_edges(adata)


def test_many_small_changes_are_found_with_their_sign_also_in_three_mice():
    rows = pd.concat(scanned(study(seed, "diffuse", (3, 3), n_cells=600)) for seed in range(5))
    assert rows["pval"].max() < 0.05
    assert rows["pval"].median() < 0.01  # permutations could give no less than 0.1
    assert (rows["effect"] < 0).all()
    assert rows["effect_high"].median() < 0


@pytest.mark.filterwarnings("ignore::sc_eqvar.DataWarning")
@pytest.mark.slow
def test_nulls_hold_their_level():
    nulls = coupling_trials.SIMULATED.values()
    pvals = np.ravel(
        [coupling_trials.simulated(seed + 30 * k, *null) for k, null in enumerate(nulls) for seed in range(25)]
    )
    assert np.mean(pvals < 0.05) <= 0.08
    assert 0.3 < np.mean(pvals < 0.5) < 0.65


def test_a_planted_effect_is_estimated_and_its_interval_covers_it():
    rows = pd.concat(scanned(study(seed, coupling=0.6)) for seed in range(12))
    assert rows["effect"].mean() == pytest.approx(-0.5, abs=0.1)
    assert np.sum((rows["effect_low"] < -0.5) & (rows["effect_high"] > -0.5)) >= 9


def test_the_genes_of_a_change_lead_and_sets_that_share_them_are_grouped():
    adata = eq.datasets.simulate_case_control(2000, 20, n_removed=1, n_donors=6, donor_sd=0.03, n_pathways=5, rng=2)
    (edge,) = pairs_of(adata.uns["true_edges"].query("rewired"))
    sets = {"a": adata.var_names[:20], "b": adata.var_names[:30], "other": adata.var_names[40:60]}
    eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor", pair_tests="passing")
    table = eq.get.pathway_scan(adata).set_index("gene_set")
    assert edge <= set(table["top_genes"]["a"].split(", "))
    assert table["same_genes_as"].tolist() == [table.index[0]] * 2 + [""]
    assert table["pval_edges"].isna().tolist() == [False, False, True]
    eq.tl.pathway_networks(adata, "a")
    assert edge <= set(eq.get.differential_genes(adata).query("pval_adj < 0.05")["gene"])


def test_a_rewired_pathway_stands_out_from_a_state_that_shifts_all():
    _, is_first, n_differing, n_competitive = np.sum(
        [coupling_trials.competitive_rank(seed) for seed in range(3)], axis=0
    )
    assert is_first == 3
    assert n_competitive <= 4 < 20 <= n_differing


@pytest.mark.filterwarnings("ignore:.*unbalanced")
def test_a_donors_covariate_takes_its_effect_out_of_both_tests():
    adata = study(3, n_donors=(10, 10), n_cells=300, batch=[0] * 9 + [1] * 10 + [0])
    assert pairs(adata)["significant"].any()
    assert eq.get.differential_summary(adata)["pval"].item() < 0.01
    assert not pairs(adata, covariates="batch")["significant"].any()
    assert eq.get.differential_summary(adata)["pval"].item() > 0.05
    assert "'batch' is constant within donors, and enters the model" in said(adata)


def test_confounded_and_unbalanced_designs_are_named():
    adata = study(0, n_donors=(6, 6), n_genes=10, batch=BATCH)
    adata.obs["site"], adata.obs["age"] = adata.obs["condition"], of_donors(adata, np.arange(12) % 5)
    for tool in (scanned, pairs):
        with pytest.raises(ValueError, match="Confounded: 'site' cannot be told from the condition"):
            tool(adata, covariates=["age", "site"])
        with pytest.warns(eq.DataWarning, match="unbalanced: 'batch' can predict 44%"):
            tool(adata, covariates="batch")


def test_pairing_removes_a_donors_covariate():
    adata = eq.datasets.simulate_case_control(600, 12, n_removed=2, n_donors=5, paired=True)
    adata.obs["age"] = adata.obs["donor"].cat.codes * 7.0
    np.testing.assert_allclose(pairs(adata)["pval"], pairs(adata, covariates="age")["pval"], rtol=1e-6)
    assert "pairing already removes it" in said(adata)


def test_a_trait_is_tested_for_sets_and_for_pairs(tmp_path):
    adata = eq.datasets.simulate_case_control(
        2000, 15, n_removed=0, n_pathways=2, n_donors=8, donor_sd=0.03, age_effect=-0.25
    )
    adata.obs.loc[adata.obs["donor"] == "donor1", "age"] = np.nan
    sets = adata.var.groupby("pathway", observed=True).groups
    eq.tl.pathway_scan(adata, sets, trait="age", sample_key="donor", checkpoint=tmp_path / "progress")
    aged, other = (row for _, row in eq.get.pathway_scan(adata).iterrows())
    assert (aged["gene_set"], aged["n_donors_group"], aged["design"]) == ("pathway2", 15, "trait")
    assert aged["pval"] < 1e-4 < 0.01 < other["pval"]
    assert aged["effect_high"] < 0
    eq.tl.pathway_networks(adata, aged)
    adata = saved_and_read(adata, tmp_path / "cells.h5ad")
    assert eq.get.differential_summary(adata)["pval"].item() == pytest.approx(aged["pval"], rel=1e-3)
    calls = eq.get.differential_edges(adata, significant_only=True)
    assert len(pairs_of(calls) & pairs_of(adata.uns["true_edges"])) >= max(2, 0.8 * len(calls))
    assert (calls["weight_group"].abs() < calls["weight_reference"].abs()).mean() > 0.8


def test_depth_that_follows_a_trait_makes_no_call():
    adata, random = study(0, n_donors=(8, 8), n_cells=400), np.random.default_rng(0)
    adata.obs["dose"] = dose = of_donors(adata, np.arange(16) / 15)
    adata.X = sparse.csr_matrix(random.binomial(adata.X.toarray().astype(int), 0.2 ** dose[:, None]).astype("f4"))
    adata.obs["total_counts"] = random.binomial(adata.obs["total_counts"], 0.2**dose)
    assert pairs(adata, None, trait="dose", thin=False)["significant"].any()
    assert not pairs(adata, None, trait="dose")["significant"].any()
    assert eq.get.differential_summary(adata)["pval"].item() > 0.05


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trait": "age"}, "Name either"),
        ({"groupby": None, "trait": "age", "sample_key": None}, "Name the column of donors"),
        ({"groupby": None, "trait": "condition"}, "must name numbers"),
        ({"groupby": None, "trait": "total_counts"}, "varies within 'd0'"),
        ({"groupby": "total_counts"}, "give the column as `trait=`"),
        ({"test": "edges"}, "`pair_tests` must be one of 'all'"),
    ],
)
def test_what_is_no_trait_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        scanned(study(0, n_genes=6), **settings)


def test_three_groups_get_one_test_whatever_the_reference():
    adata = study(1, "diffuse", (10, 5), n_cells=300)
    adata.obs["condition"] = of_donors(adata, np.repeat(["a", "b", "c"], 5))
    one, other = (scanned(adata, reference=name).set_index("group") for name in "ac")
    assert one["pval"]["b"] > 0.05 > 0.01 > one["pval_any"]["b"]
    assert one["pval_any"]["b"] == pytest.approx(other["pval_any"]["a"], rel=1e-3)


def test_logged_values_are_tested_with_a_caveat():
    adata = study(0, "diffuse")
    adata.X = sparse.csr_matrix(adata.X.multiply(2e4 / adata.obs[["total_counts"]].to_numpy())).log1p()
    assert scanned(adata, normalize=False)["pval"].item() < 0.001
    assert "neither test is blind to depth" in said(adata, "pathway_scan")


def test_a_subsample_is_seeded_and_even():
    adata = study(0, n_donors=(3, 6), n_genes=6)
    kept = []
    for seed in (0, 0, 1):
        fit(adata, None, sample_key="donor", max_cells=180, depth_filter=False, rng=seed)
        kept.append(eq.get.cells(adata).query("status == 'kept'"))
    assert kept[0].groupby("sample", observed=True).size().tolist() == [30] * 3 + [15] * 6
    assert list(kept[0]["cell"]) == list(kept[1]["cell"]) != list(kept[2]["cell"])
