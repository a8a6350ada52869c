"""The tests use the counts behind normalized values, where those can be verified."""

import shutil
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import GENES, fit, normalized, said, saved_and_read, whole_counts, with_values

SIZE_FACTORS = np.random.default_rng(0).lognormal(0, 0.2, (300, 1))
TRANSFORMS = {
    "log1p": lambda x: np.log1p(x).astype("f4"),
    "base 2, with size factors": lambda x: np.log2(1 + x * SIZE_FACTORS),
    "base 10, to four decimals": lambda x: np.log10(1 + x).round(4),
    "not logged": lambda x: sparse.csc_matrix(x),
    "square roots": np.sqrt,
    "another total in each group": lambda x: np.log1p(x * np.repeat([1, 100], 150)[:, None]),
}


def scan(adata, **settings):
    eq.tl.pathway_scan(adata, {"set": GENES}, "condition", **settings)
    return eq.get.pathway_scan(adata)


def used(adata):
    return adata.uns["pathway_scan"]["params"].get("counts")


def logged(counts):
    return with_values(counts, np.log1p(normalized(counts)))


@pytest.fixture(scope="module")
def of_counts():
    return scan(whole_counts())


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_counts_are_recovered_exactly(counts, of_counts, transform):
    adata = with_values(counts, TRANSFORMS[transform](normalized(counts)))
    pd.testing.assert_frame_equal(scan(adata), of_counts)
    assert "the tests use counts recovered from adata.X" in said(adata, "pathway_scan")


def test_a_cell_whose_smallest_count_is_not_one_is_recovered(counts):
    dense = counts.X.toarray()
    dense[7] = np.where(dense[7] == 1, 2, dense[7])
    counts = with_values(counts, sparse.csr_matrix(dense))
    pd.testing.assert_frame_equal(scan(logged(counts)), scan(counts))


def test_a_small_panel_is_recovered_through_its_depths():
    counts = eq.datasets.simulate_case_control(300, 8, n_removed=1, gene_means=(8, 20))
    adata = with_values(counts, np.log1p(counts.X.toarray() * 1e4 / counts.obs[["total_counts"]].to_numpy()))
    pd.testing.assert_frame_equal(scan(adata), scan(counts))


def test_one_cell_off_the_lattice_stops_the_recovery(counts):
    adata = logged(counts)
    assert 2 not in np.linspace(0, 299, 200).astype(int), "it must be a cell that only the whole pass sees"
    adata.X[2] *= np.random.default_rng(0).uniform(0.9, 1.1, counts.n_vars)
    assert not scan(adata)["thinned"].item()
    assert "neither test is blind to depth" in said(adata, "pathway_scan")


@pytest.mark.parametrize("place", ["layer", "raw", "scaled"])
def test_stored_counts_are_taken_when_the_values_were_made_from_them(counts, of_counts, place):
    adata = logged(counts)
    adata.layers["ambiguous"] = np.random.default_rng(0).binomial(counts.X.toarray().astype(int), 0.5)
    if place == "raw":
        adata.raw = counts[:, ::-1].copy()
        adata = adata[:, 2:500].copy()
    else:
        adata.layers["umi"] = counts.X
    if place == "scaled":
        sc.pp.scale(adata, max_value=10)
    pd.testing.assert_frame_equal(scan(adata), of_counts, rtol=1e-4)
    assert used(adata) == "the counts in " + ("adata.raw.X" if place == "raw" else "adata.layers['umi']")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eq.ConvergenceWarning)
        eq.tl.pathway_networks(adata, "set", n_iter=4)
    assert eq.get.differential_summary(adata)["pval"].item() == pytest.approx(of_counts["pval"].item(), rel=1e-3)
    assert (adata.uns["eqvar_dag"]["preprocessing"]["matrix"] == "adata.X") == (place == "layer")


def test_counts_of_other_cells_are_not_taken(counts):
    blurred = np.log1p(normalized(counts) * np.random.default_rng(0).uniform(0.8, 1, counts.shape))
    (adata := with_values(counts, blurred)).uns["log1p"] = {}
    adata.layers["counts"], adata.layers["shuffled_counts"] = counts.X, counts.X[::-1]
    assert not scan(adata)["thinned"].item()
    assert "Pass layer='counts'" in said(adata, "pathway_scan")


@pytest.mark.parametrize("settings", [{"normalize": False}, {"layer": "logged"}])
def test_the_user_can_overrule_it(counts, settings):
    adata = logged(counts)
    adata.layers.update(counts=counts.X, logged=adata.X)
    assert not scan(adata, **settings)["thinned"].item()
    assert used(adata) is None


@pytest.mark.parametrize("method", ["eqvar", "latent"])
def test_networks_stay_on_the_given_values_and_their_test_takes_the_counts(counts, method, tmp_path):
    counts.obs["donor"] = np.arange(300) % 4
    adata, settings = logged(counts), {"sample_key": "donor", "method": method, "n_iter": 40}
    np.testing.assert_array_equal(fit(adata, **settings), fit(logged(counts), layer=None, normalize=False, **settings))
    fit(counts, **settings)
    adata = saved_and_read(adata, tmp_path / "cells.h5ad")[::-1].copy()
    found, expected = (eq.tl.differential_edges(one, copy=True, reference="case") for one in (adata, counts))
    columns = ["pval", "effect", "n_cells_group"]
    pd.testing.assert_frame_equal(*(eq.get.differential_summary(one)[columns] for one in (found, expected)), rtol=1e-4)
    assert eq.get.differential_edges(found)["weight_scale"][0] == ("latent" if method == "latent" else "thinned log")


def test_a_checkpoint_of_format_2_is_finished_on_the_values_that_it_began_with(tmp_path):
    released = Path(__file__).parents[1] / "data" / "format_2"
    counts = ad.read_h5ad(released / "result.h5ad")
    adata = with_values(counts, np.log1p(counts.X.toarray() * 1e4 / counts.obs[["total_counts"]].to_numpy()))
    shutil.copy(released / "checkpoint" / "scan.json", tmp_path)
    sets = {"all": adata.var_names, "some": adata.var_names[:6], "tiny": ["G1"]}
    for checkpoint in (tmp_path, None):
        eq.tl.pathway_scan(adata, sets, "condition", sample_key="donor", checkpoint=checkpoint)
        assert eq.get.pathway_scan(adata)["thinned"][0] == (checkpoint is None)


@pytest.mark.parametrize("transform", [np.log1p, lambda x: np.log2(1 + x), lambda x: np.log10(1 + x)])
def test_fold_changes_of_values_as_they_are_do_not_depend_on_the_base(counts, transform):
    changes = []
    for adata in (logged(counts), with_values(counts, transform(normalized(counts)))):
        fit(adata, normalize=False, n_iter=4)
        eq.tl.differential_edges(adata)
        changes.append(eq.get.differential_genes(adata).set_index("gene")["log2_fold_change"][GENES])
    np.testing.assert_allclose(*changes, atol=1e-6)


STUDIES = {
    "kang2018_ifnb": {"sample_key": "donor"},
    "lee2020_covid": {"reference": "healthy"},
    "velmeshev2019_asd_pfc": {"sample_key": "donor", "reference": "Control"},
    "trem2ko_microglia": {"reference": "WT"},
    "tian2019_plates": {"sample_key": "donor"},
    "tian2019_chemistry": {"sample_key": "donor"},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out 'RAB1A'")  # Trem2's matrix does have both Rab1A and Rab1a
@pytest.mark.parametrize("name", STUDIES)
def test_real_data_gives_the_counts_scan_after_scanpys_steps_and_no_alarm(real_data, hallmark, name):
    counts, sets = ad.read_h5ad(real_data / f"{name}.h5ad"), dict(list(hallmark.items())[::5])
    counts = counts[:: 1 + counts.n_obs // 4000].copy()

    def scanned(adata):  # any warning fails a test
        eq.tl.pathway_scan(adata, sets, "condition", splitby="cell_type", pair_tests="none", **STUDIES[name])
        return eq.get.pathway_scan(adata)

    expected, adata = scanned(counts), counts.copy()
    assert (expected["status"] == "ok").any()
    sc.pp.calculate_qc_metrics(adata, percent_top=None, inplace=True)
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    pd.testing.assert_frame_equal(scanned(adata), expected)
    adata.layers["counts"], adata.raw = counts.X, adata
    pd.testing.assert_frame_equal(scanned(adata), expected)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000, subset=True)
    adata.X = adata.X.toarray()
    sc.pp.scale(adata, max_value=10)
    pd.testing.assert_frame_equal(scanned(adata), expected)
