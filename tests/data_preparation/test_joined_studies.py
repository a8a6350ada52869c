"""Studies that were joined, and columns that are not genes."""

import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import GENES, fit, normalized, said, with_values
from tests.trials.three_kinds import SETS, scan, study


def with_columns(adata, values, names):
    matrix = sparse.hstack([adata.X, sparse.csr_matrix(values)], format="csr", dtype="f4")
    return ad.AnnData(matrix, adata.obs, pd.DataFrame(index=[*adata.var_names, *names]))


@pytest.mark.parametrize("name", ["CD3:SK7|CD3E|AHS0033|pAbO", "SampleTag03_hs|stAbO", "__no_feature", "N_unmapped"])
def test_what_is_no_gene_stays_out_of_depth(counts, expected, name):
    other = np.random.default_rng(0).lognormal(8, 1, (counts.n_obs, 1)).round()
    np.testing.assert_allclose(fit(with_columns(counts, other, [name])), expected, atol=1e-6)


def test_spliced_and_unspliced_columns_are_one_gene(counts, expected):
    dense = counts.X.toarray().astype(int)
    unspliced = np.random.default_rng(0).binomial(dense, 0.4)
    ambiguous = (dense - unspliced) // 3
    names = [f"{gene}-{part}" for part in "UA" for gene in counts.var_names]
    adata = with_columns(
        with_values(counts, sparse.csr_matrix(dense - unspliced - ambiguous)), np.hstack([unspliced, ambiguous]), names
    )
    np.testing.assert_allclose(fit(adata[:, ::-1].copy()), expected, atol=1e-6)
    with pytest.warns(eq.DataWarning, match="unspliced counts"):
        fit(with_values(adata, np.log1p(normalized(adata))))


def test_genes_that_a_whole_condition_lacks_are_named_but_a_few_that_are_off_are_not(counts):
    dense, is_case = counts.X.toarray(), (counts.obs["condition"] == "case").to_numpy()
    dense[np.ix_(is_case, np.arange(20, 28))] = 0
    fit(with_values(counts, dense))
    dense[np.ix_(is_case, np.arange(20, 120))] = 0
    with pytest.warns(eq.DataWarning, match=r"only zeros for .* and \d\d more in all cells of 'case'.*outer join"):
        fit(with_values(counts, dense))


def test_values_that_were_normalized_twice_are_named(counts):
    once = np.log1p(normalized(counts))
    twice = np.log1p(1e4 * once / once.sum(axis=1, keepdims=True))
    with pytest.warns(eq.DataWarning, match="logged and then normalized again"):
        fit(with_values(counts, twice))
    with pytest.raises(ValueError, match="logged in base e in 'control', and normalized twice in 'case'"):
        fit(with_values(counts, np.where(counts.obs[["condition"]] == "case", twice, once)))


@pytest.fixture
def doubled(counts):
    """Each cell comes again, without the first hundred of the other genes."""
    again = counts[:, np.r_[:8, 108 : counts.n_vars]]
    return ad.concat([counts, again], join="outer", index_unique="-", label="source")[:, counts.var_names].copy()


def test_copies_that_lack_some_genes_are_named(doubled):
    with pytest.warns(eq.DataWarning, match="cells that are copies of others but for some genes") as caught:
        fit(doubled)
    # Cells are compared by signatures of some of their genes, so most of the 300 copies are found, and nothing else.
    assert 200 < int(re.search(r"(\d+) cells that are copies", str(caught[0].message))[1]) <= 300


def test_cells_that_are_not_primary_are_left_out_only_beside_primary_ones(doubled, counts, expected):
    doubled.obs["is_primary_data"] = doubled.obs["source"] == "0"
    np.testing.assert_allclose(fit(doubled), expected, atol=1e-6)
    assert "Left out 300 cells whose is_primary_data is False" in said(doubled)
    counts.obs["is_primary_data"] = counts.obs["condition"] == "case"
    np.testing.assert_array_equal(fit(counts), expected)


@pytest.mark.parametrize("word", ["Undetermined", "pooled", "unknown"])
def test_reserved_words_are_no_donor(word):
    adata, is_hit = study(n_cells=30), np.arange(360) % 7 == 0
    expected = scan(adata, mask_obs=~is_hit)["pval"]
    adata.obs["donor"] = adata.obs["donor"].astype(str).mask(is_hit, word)
    pd.testing.assert_series_equal(scan(adata)["pval"], expected)


def test_imaged_cells_are_not_called_empty_droplets():
    random = np.random.default_rng(0)
    values = random.poisson(np.outer(random.choice([0.02, 1], 300), np.r_[np.full(8, 60), np.full(5000, 0.5)]))
    adata = ad.AnnData(
        sparse.csr_matrix(values, dtype="f4"), var=pd.DataFrame(index=[f"G{k + 1}" for k in range(5008)])
    )
    with pytest.warns(eq.DataWarning, match="empty droplets"):
        fit(adata, groupby=None)
    adata.obsm["spatial"] = random.random((300, 2))
    assert fit(adata, groupby=None).shape == (1, 8, 8)


def test_a_transposed_object_is_named(counts):
    for groupby in (None, "condition"):
        with pytest.raises(ValueError, match="seems to be transposed"):
            fit(counts.T.copy(), groupby=groupby)


def test_a_namesake_is_pointed_to(counts):
    fit(adata := with_columns(counts, np.ones((300, 1)), ["G1-1"]))
    assert "also has 'G1-1'" in said(adata)


def test_empty_first_columns_do_not_hide_logged_values():
    adata = study("level", n_cells=40)
    logged = np.log1p(1e4 * adata.X.toarray() / adata.obs[["total_counts"]].to_numpy())
    matrix = sparse.csc_matrix(np.hstack([np.zeros((adata.n_obs, 150)), logged]))
    by_column = ad.AnnData(matrix, adata.obs, pd.DataFrame(index=[*(f"Z{k}" for k in range(150)), *adata.var_names]))
    pd.testing.assert_series_equal(
        scan(by_column)["pval_level"].sort_index(), scan(adata)["pval_level"].sort_index(), rtol=1e-4
    )


@pytest.mark.filterwarnings("ignore:.*too few to tell each cell's sequencing depth")
def test_a_logged_shallow_panel_gets_its_counts_back():
    adata, random = study("level"), np.random.default_rng(0)
    adata = ad.AnnData(
        sparse.csr_matrix(random.binomial(adata.X[:, :100].toarray().astype(int), 0.06), dtype="f4"),
        adata.obs[["condition", "donor"]],
        adata.var[:100],
    )
    logged = with_values(adata, np.log1p(normalized(adata)))
    pd.testing.assert_series_equal(
        scan(logged)["pval_level"].sort_index(), scan(adata)["pval_level"].sort_index(), rtol=0.01
    )


def test_groups_with_no_depth_in_common_are_scanned_and_compared():
    adata = eq.datasets.simulate_case_control(300, 8, n_removed=2, depth_ratio=0.05, gene_means=(20, 60), n_donors=4)
    sets = {"set": GENES}
    assert scan(adata, sets)["pval"].item() == scan(adata, sets, depth_filter=False)["pval"].item()
    eq.tl.compare_networks(adata, GENES, "condition", sample_key=False)
    assert eq.get.diagnostics(adata)["n_cells"].tolist() == [300, 300]
    with pytest.raises(ValueError, match="depth filter left too few"):
        fit(adata, sample_key=False)


def test_a_set_that_is_off_has_no_interval_of_zeros():
    adata = study()
    adata.X = sparse.csr_matrix(
        adata.X.multiply(~np.outer(adata.obs["condition"] == "disease", adata.var_names.isin(SETS["C"])))
    )
    with pytest.warns(eq.DataWarning, match=r"only zeros"):
        scan(adata)
    assert "under 0.01 times as high (95% interval all under 0.01)" in eq.get.findings(adata)["sentence"][0]
