import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from tests.helpers import GENES, fit, said, whole_counts


def status(adata):
    return eq.get.genes(adata).set_index("gene")["status"]


@pytest.mark.parametrize(
    "form",
    [
        lambda names: set(GENES),
        lambda names: pd.Index(GENES[::-1]),
        lambda names: pd.Series(GENES, index=range(8, 0, -1)),
        lambda names: np.array(GENES),
        lambda names: (gene for gene in GENES),
        lambda names: names.isin(GENES),
        lambda names: list(names.isin(GENES)),
        lambda names: pd.Series(names.isin(GENES), names)[::-1],
        lambda names: [*GENES, " G1", "G2\t", "G3", "", None, "ABSENT"],
    ],
)
def test_any_form_of_list_gives_the_same_network(counts, expected, form):
    np.testing.assert_array_equal(fit(counts, form(counts.var_names)), expected)


def test_every_dropped_gene_has_its_reason(counts):
    dense = counts.X.toarray()
    dense[:150, 8], dense[150:, 9], dense[:, 10], dense[:145, 11] = 3, 0, dense[:, 0], 0
    counts.X = dense
    fit(counts, [*GENES, "B0", "B1", "B2", "B3", "ABSENT"])
    assert status(counts)[["ABSENT", "B0", "B1", "B3", "G1", "G2"]].tolist() == [
        "not in the data",
        "constant in 'control'",
        "detected in too few cells",
        "detected in too few cells",
        "identical to B2 in 'control'",
        "kept",
    ]
    assert "Left out B0: constant in 'control'" in said(counts)
    fit(counts, [*GENES, "B1"], min_detection=0)
    assert status(counts)["B1"] == "constant in 'case'"


def test_fewer_cells_than_genes():
    adata = whole_counts(15, n_genes=40)
    probabilities = fit(adata, adata.var_names[:40], depth_filter=False)
    assert probabilities.shape == (2, 40, 40)
    assert np.all((probabilities >= 0) & (probabilities <= 1))


def test_repeated_names_matter_only_when_requested(counts, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        counts.var_names = [*counts.var_names[:-1], "B0"]
    np.testing.assert_array_equal(fit(counts), expected)
    with pytest.raises(ValueError, match=r"More than one column.*'B0'"):
        fit(counts, [*GENES, "B0"])


def test_symbols_in_a_column(counts, expected):
    counts.var["symbol"] = pd.Categorical(counts.var_names)
    counts.var_names = ["G1", "G2", *(f"ENSG{k:011}" for k in range(1198))]
    with pytest.raises(ValueError, match=r"Only 2 of the 8 genes.*gene_symbols='symbol'"):
        fit(counts)
    np.testing.assert_array_equal(fit(counts, gene_symbols="symbol"), expected)
    assert list(eq.get.edge_probabilities(counts, "case")) == GENES
    del counts.var["symbol"]
    with pytest.raises(ValueError, match="Ensembl IDs"):
        fit(counts)


def test_entrez_ids(counts, expected):
    with pytest.raises(ValueError, match="Entrez IDs"):
        fit(counts, [str(k) for k in range(100, 108)])
    counts.var["entrez"] = [*np.arange(100.0, 1299.0), np.nan]
    with pytest.raises(ValueError, match="gene_symbols='entrez'"):
        fit(counts, range(100, 108))
    np.testing.assert_array_equal(fit(counts, range(100, 108), gene_symbols="entrez"), expected)
    assert list(eq.get.edge_probabilities(counts, "case")) == GENES


def test_case_is_ignored_where_that_is_safe(counts, expected):
    counts.var_names = counts.var_names.str.lower()
    np.testing.assert_array_equal(fit(counts), expected)
    assert "Matched 8 genes regardless of case, such as G1 as g1" in said(counts)
    counts.var_names = [*counts.var_names[:-2], "Apoe", "apoe"]
    with pytest.raises(ValueError, match="'APOE'"):
        fit(counts, [*GENES, "APOE"])


def test_a_poor_match_is_never_silent(counts):
    with pytest.warns(eq.DataWarning, match="Only 2 of the 12 genes"):
        fit(counts, ["G1", "G2", *"abcdefghij"])
    with pytest.warns(eq.DataWarning, match="Excel turns"):
        fit(counts, [*GENES, "1-Mar", "2-Sep"])


def test_too_few_genes_shows_lower_thresholds(counts):
    with pytest.raises(ValueError, match=r"Only 0 of 20 genes.*would pass: \d+ at 0.25, 20 at 0.1"):
        fit(counts, [f"B{k}" for k in range(20)], min_detection=0.9)


def test_the_most_variable_genes_are_those_beyond_counting_noise(counts):
    fit(counts, None, n_top_genes=8)
    assert len(set(eq.get.edge_probabilities(counts, "case")) & set(GENES)) >= 7
    assert status(counts).value_counts().to_dict() == {"not among the most variable": 1192, "kept": 8}


def test_too_many_genes_are_refused_before_sampling():
    adata = ad.AnnData(np.random.default_rng(0).poisson(2, (30, 2100)))
    with pytest.raises(ValueError, match="2,100 genes are more than the limit of 2,000"):
        fit(adata, adata.var_names, None)
