import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from sc_eqvar._networks.resampling import Residuals, permuted
from tests.helpers import fit, pairs_of


def test_true_edges_are_stable_and_the_band_shows_a_difference():
    adata = eq.datasets.simulate_case_control(1500, 15, n_removed=6, gene_means=(20, 50))
    fit(adata, None, n_iter=5000)
    eq.tl.edge_stability(adata, n_resamples=20, n_permutations=10)
    table, truth = eq.get.edge_stability(adata, "control", cutoff=0), pairs_of(adata.uns["true_edges"])
    is_true = np.array([frozenset(pair) in truth for pair in zip(table["source"], table["target"], strict=True)])
    assert table["link_stability"][is_true].min() > 0.9
    assert table["link_stability"][~is_true].mean() < 0.1
    assert table["direction_stability"][is_true].mean() > 0.8
    band = eq.get.permutation_band(adata).set_index("cutoff").loc[0.5]
    assert eq.get.cutoff_curve(adata, cutoffs=[0.5])["n_shared"].item() < band["n_shared_low"]


def test_threads_do_not_change_it(counts):
    fit(counts)
    one, two = (eq.tl.edge_stability(counts, n_resamples=4, n_permutations=2, n_jobs=n, copy=True) for n in (1, 2))
    pd.testing.assert_frame_equal(eq.get.edge_stability(one), eq.get.edge_stability(two))
    pd.testing.assert_frame_equal(eq.get.permutation_band(one), eq.get.permutation_band(two))


def test_donors_move_whole():
    """Each donor's cells load on a gene of their own, so a Gram matrix shows who is in it."""
    one, other = (
        Residuals(np.eye(6)[donor], donor, 1.0) for donor in (np.repeat([0, 1, 2, 3], 5), np.repeat([0, 1, 4, 5], 7))
    )
    seen = set()
    for seed in range(20):
        random = np.random.default_rng(seed)
        assert not np.any(np.round(np.diag(one.bootstrap(random)[0])) % 5)
        first, second = (np.round(np.diag(gram)) for gram, *_ in permuted(one, other, random))
        np.testing.assert_array_equal(first + second, [12, 12, 5, 5, 7, 7])
        assert set(first[:2]) <= {5, 7}
        assert np.count_nonzero(first[2:]) == 2
        seen.add(tuple(first))
    assert len(seen) > 8


def test_one_group_has_no_band(counts):
    fit(counts, groupby=None)
    eq.tl.edge_stability(counts, n_resamples=2)
    with pytest.raises(ValueError, match="No labels were permuted"):
        eq.get.permutation_band(counts)
