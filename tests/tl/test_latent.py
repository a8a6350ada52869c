"""`method="latent"` on an AnnData, and the default's check of its own assumptions."""

import anndata as ad
import numpy as np
import pytest

import sc_eqvar as eq
from tests.helpers import everything, fit, pairs_of, said, saved_and_read

pytestmark = pytest.mark.filterwarnings("ignore::sc_eqvar.ConvergenceWarning")


@pytest.fixture(scope="module")
def with_a_state():
    adata = eq.datasets.simulate_case_control(
        1500, 20, n_removed=5, n_donors=5, donor_sd=0.02, state_sd=(0.3, 0.6), rng=4
    )
    fit(adata, None, sample_key="donor", method="latent", n_iter=4000)
    eq.tl.differential_edges(adata)
    return adata


def test_a_program_is_matched_between_groups_and_its_growth_is_one_event(with_a_state):
    loadings = eq.get.programs(with_a_state).pivot(index="gene", columns=["program", "group"], values="loading")
    assert list(loadings) == [(1, "control"), (1, "case")]
    assert loadings.corr().iloc[0, 1] > 0.8
    (change,) = eq.get.differential_programs(with_a_state).itertuples()
    assert change.change == "grew"
    assert 2.5 < change.variance_group / change.variance_reference < 6
    calls = pairs_of(eq.get.differential_edges(with_a_state, significant_only=True))
    assert calls
    assert calls <= pairs_of(with_a_state.uns["true_edges"].query("rewired"))


def test_every_reader_and_plot_works_from_a_file(with_a_state, tmp_path):
    adata = with_a_state.copy()
    eq.tl.edge_stability(adata, n_resamples=3, n_permutations=1, n_iter=2000)
    eq.tl.pathway_scan(adata, {"all": adata.var_names}, "condition", pair_tests="none")
    adata = saved_and_read(adata, tmp_path / "cells.h5ad")
    assert everything(adata, eq.get)["edge_stability"].query("link_probability > 0.99")["link_stability"].mean() > 0.7
    assert all(everything(adata, eq.pl, show=False).values())
    eq.tl.pathway_networks(adata, "all", method="latent", n_programs=1, n_iter=200)
    assert set(eq.get.programs(adata)["program"]) >= {1}


def test_priors_and_backed_files_work_as_for_the_default(counts, tmp_path):
    settings = {"method": "latent", "regulators": ["G1", "G2", "G3"], "forbidden_edges": [("G1", "G4")]}
    expected = fit(counts, **settings)
    assert expected[:, :3].any()
    assert not expected[:, 3:].any()
    assert not expected[:, 0, 3].any()
    saved_and_read(counts, tmp_path / "cells.h5ad")
    with eq.io.open_anndata(tmp_path / "cells.h5ad") as backed:
        np.testing.assert_array_equal(fit(backed, **settings, n_jobs=2), expected)


def test_reads_get_their_noise_factor():
    adata = eq.datasets.simulate_case_control(1500, 30, n_removed=0, gene_means=(0.5, 8), rng=1)
    fit(adata, None, None, method="latent", n_programs=0)
    of_molecules = eq.get.diagnostics(adata)["noise_share"].item()
    adata.X.data += np.random.default_rng(0).negative_binomial(adata.X.data, 0.05)
    adata.obs["total_counts"] *= 20
    with pytest.warns(eq.DataWarning, match="reads and not UMIs"):
        fit(adata, None, None, method="latent", n_programs=0, n_iter=6000)
    assert eq.get.diagnostics(adata)["noise_share"].item() > of_molecules
    found = pairs_of(eq.get.edges(adata, directed=False))
    assert len(found & pairs_of(adata.uns["true_edges"])) >= max(10, 0.8 * len(found))


def test_the_default_says_when_its_directions_are_assumed(counts):
    fit(counts)
    assert eq.get.diagnostics(counts)["directions_assumed"].all()
    assert "directions follow from the assumption" in said(counts)
    for variances, is_assumed in (("equal", False), ("inverse_gamma", True)):
        fit(adata := ad.AnnData(eq.dag.simulate(1000, 15, variances=variances).X), None, None, normalize=False)
        assert eq.get.diagnostics(adata)["directions_assumed"].item() == is_assumed
    fit(adata, None, None, normalize=False, method="latent")
    assert "without its layer of counting noise" in said(adata)
    assert not eq.get.diagnostics(adata)["directions_assumed"].item()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_programs": 2}, "belongs to method='latent'"),
        ({"method": "latent", "n_programs": "many"}, "`n_programs` must be"),
        ({"method": "latent", "n_programs": 5}, "8 genes cannot show 5 programs"),
        ({"method": "latent", "scale": True}, "Leave out `scale`"),
    ],
)
def test_settings_that_do_not_fit_are_refused(counts, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(counts, **settings)
