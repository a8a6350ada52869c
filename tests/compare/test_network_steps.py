"""The test of a whole network, against a plain version of its formulas."""

from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sc_eqvar as eq
from sc_eqvar._compare import couplings
from sc_eqvar._data import scores
from sc_eqvar._data.units import Units
from sc_eqvar._stats.tails import benjamini_hochberg, rotation_pvalue, t_pvalue
from tests import network_oracle
from tests.helpers import fit
from tests.trials.coupling import WITHOUT, scanned
from tests.trials.studies import study

pytestmark = pytest.mark.filterwarnings("ignore:.*unbalanced")
COLUMNS = ["pval", "effect", "effect_low", "effect_high"]
AGE = np.array([3.0, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8])
# For each, the donor of twelve samples. The first seven are controls.
DESIGNS = {
    "unpaired": np.arange(12),
    "with a covariate": np.arange(12),
    "partly paired": np.array([0, 1, 2, 3, 4, 5, 6, 0, 1, 2, 7, 8]),
    "paired": np.array([0, 1, 2, 3, 4, 0, 1, 0, 1, 2, 3, 4]),
}
STEPS = WITHOUT | {
    "saturation": lambda: mock.patch.object(scores, "SATURATION", 0.1),
    "prior of rates": lambda: mock.patch.object(scores, "PRIOR_COUNTS", 1e-9),
    "cap on cells' weights": lambda: mock.patch.object(scores, "MAX_CELL_WEIGHT", np.inf),
    "prior of variances": lambda: mock.patch.object(couplings, "PRIOR_CELLS", 0),
    "matched depths": lambda: mock.patch("sc_eqvar._data.matched_depth.shares_to_lowest", np.ones_like),
}


@cache
def case(design):
    """The cells, the settings, and what the plain version gives."""
    adata = study(2, "jitter" if design == "unpaired" else "depth", (7, 5), n_genes=16, n_cells=150, odd_donor=True)
    donor = DESIGNS[design][adata.obs["donor"].str[1:].astype(int)]
    adata.obs["donor"], adata.obs["age"], has_age = donor, AGE[donor], design == "with a covariate"
    # So few other counts make the genes compete for depth.
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1)) + adata.obs["total_counts"] // 50
    group = (adata.obs["condition"] == "disease").to_numpy(int)
    arrays = adata.X.toarray().astype(float), adata.obs["total_counts"].to_numpy(float), group, donor
    expected = network_oracle.network_test(*arrays, AGE if has_age else None)
    return adata, {"covariates": "age" if has_age else None, "min_detection": 0}, expected


def agrees(design):
    adata, settings, (expected, _) = case(design)
    return np.allclose(scanned(adata.copy(), **settings)[COLUMNS].iloc[0], expected, rtol=1e-3, atol=0)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_scan_and_the_genes_tests_equal_the_plain_version(design):
    assert agrees(design)
    adata, settings, (expected, of_genes) = case(design)
    fit(adata := adata.copy(), None, sample_key="donor", n_iter=4, depth_filter=False, **settings)
    eq.tl.differential_edges(adata)
    np.testing.assert_allclose(eq.get.differential_summary(adata)[COLUMNS].iloc[0], expected, rtol=1e-3)
    found = eq.get.differential_genes(adata).set_index("gene")["pval"][adata.var_names]
    np.testing.assert_allclose(found, of_genes, rtol=1e-3)


@pytest.mark.parametrize("step", STEPS)
def test_no_step_can_be_left_out_unnoticed(step):
    assert all(map(agrees, DESIGNS))
    with STEPS[step]():
        assert not all(map(agrees, DESIGNS))


def test_fold_changes_are_scanpys():
    import scanpy as sc

    adata = study(0, "depth", n_genes=9)
    fit(adata, None, sample_key="donor", n_iter=4, depth_filter=False, target_sum=1e4)
    eq.tl.differential_edges(adata)
    found = eq.get.differential_genes(adata).set_index("gene")["log2_fold_change"]
    adata.X = np.log1p(adata.X.toarray() * 1e4 / adata.obs[["total_counts"]].to_numpy())
    sc.tl.rank_genes_groups(adata, "condition", groups=["disease"], reference="control", method="t-test")
    expected = sc.get.rank_genes_groups_df(adata, "disease").set_index("names")["logfoldchanges"]
    np.testing.assert_allclose(found[expected.index], expected, atol=1e-4)
    assert found["G1"] < -1


def test_scores_covary_alike_at_any_depth():
    random, n = np.random.default_rng(0), 200_000
    levels = np.tile(random.lognormal(-0.32, 0.8, (n, 1)), (2, 2))
    depth, unit = np.repeat([8.0, 0.8], n), np.repeat([0, 1], n)
    counts = random.poisson(levels * depth[:, None]).astype(np.float32)
    totals, units = np.add.reduceat(counts, [0, n], dtype=float), Units(unit, np.arange(2), np.arange(2), True)
    scale = scores.CountScale.of(totals, depth, units, 1)
    deep, shallow = np.split(scale.sparse_scores(sparse.csr_array(counts), unit, depth).toarray(), 2)
    assert np.cov(shallow.T)[0, 1] == pytest.approx(np.cov(deep.T)[0, 1], rel=0.03)


@pytest.mark.parametrize("t", [0.5, 2, 8, 60])
@pytest.mark.parametrize("df", [2, 4, 14])
def test_the_rotation_test_of_one_variable_is_the_t_test(t, df):
    found = rotation_pvalue(np.eye(df + 1)[-1], np.array(t**2 / (t**2 + df)))
    assert found == pytest.approx(2 * stats.t.sf(t, df), rel=0.25)


def test_the_rotation_test_agrees_with_drawn_rotations():
    eigenvalues, draws = np.arange(8.0) ** 3, np.random.default_rng(0).standard_normal((200_000, 8)) ** 2
    levels = np.array([0.5, 0.05, 0.005])
    observed = np.quantile(draws @ eigenvalues / draws.sum(axis=1), 1 - levels)
    np.testing.assert_allclose(rotation_pvalue(np.tile(eigenvalues, (3, 1)), observed), levels, rtol=0.2)


def test_tails_are_scipys():
    t, df = np.meshgrid(np.r_[0, np.geomspace(1e-3, 30, 200), np.inf], [1, 2.5, 4, 4.3, 7, 30, 398])
    np.testing.assert_allclose(t_pvalue(-2 * t, 4, df), 2 * stats.t.sf(t, df), rtol=2e-4)
    assert t_pvalue(np.array([0, np.nan]), 0, 5).tolist() == [1, 1]


def test_the_adjustment_passes_over_missing_tests():
    column = pd.Series([0.01, np.nan, 0.04, 0.03])
    np.testing.assert_allclose(benjamini_hochberg(column), [0.03, np.nan, 0.04, 0.04])
    np.testing.assert_array_equal(column, [0.01, np.nan, 0.04, 0.03])


@pytest.mark.parametrize("n_genes", [6, 16])  # with fewer pairs than donors, and with more
def test_many_donors_in_small_blocks_of_pairs_equal_the_plain_version(n_genes, monkeypatch):
    for name in (
        "pair_sums.BLOCK_VALUES",
        "wiring.BLOCK_VALUES",
        "couplings.MAX_KEPT_VALUES",
        "network_test.MAX_KEPT_VALUES",
    ):
        monkeypatch.setattr(f"sc_eqvar._compare.{name}", 1)
    monkeypatch.setattr("sc_eqvar._compare.pair_sums.MIN_BLOCK_PAIRS", 7)
    adata = study(1, "jitter", (22, 18), n_genes=n_genes, n_cells=40)
    labels = (adata.obs["condition"] == "disease").to_numpy(int), adata.obs["donor"].str[1:].to_numpy(int)
    arrays = adata.X.toarray().astype(float), adata.obs["total_counts"].to_numpy(float), *labels
    expected, _ = network_oracle.network_test(*arrays, None)
    np.testing.assert_allclose(scanned(adata, min_detection=0)[COLUMNS].iloc[0], expected, rtol=1e-3)
