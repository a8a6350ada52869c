import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sc_eqvar as eq
from tests.helpers import fit, pairs_of, said
from tests.trials import pairs as pairs_trials
from tests.trials.pairs import most_detected

pytestmark = pytest.mark.filterwarnings("ignore::sc_eqvar.ConvergenceWarning")


def calls(adata, sample_key=None, **settings):
    fit(adata, None, sample_key=sample_key, n_iter=4, depth_filter=False)
    eq.tl.differential_edges(adata, **settings)
    return eq.get.differential_edges(adata, significant_only=True)


def test_each_kind_of_change_is_classed_with_its_interval():
    changes = {
        "gained": (0, 0.6),
        "lost": (0.6, 0),
        "stronger": (0.3, 0.8),
        "weaker": (-0.8, -0.3),
        "sign change": (0.5, -0.9),
    }
    random, halves = np.random.default_rng(0), []
    for side in (0, 1):
        values = random.standard_normal((3000, 12))
        values[:, 1::2] += values[:, ::2] * [*(pair[side] for pair in changes.values()), 0.7]
        halves.append(values)
    adata = ad.AnnData(np.vstack(halves))
    adata.obs["condition"] = np.repeat(["a", "b"], 3000)
    fit(adata, None, normalize=False)
    eq.tl.differential_edges(adata)
    table = eq.get.differential_edges(adata)
    found = table[table["significant"]].set_index("change").loc[list(changes)]
    assert len(table) == 66
    assert table["significant"].sum() == 5
    assert found["source"].tolist() == ["0", "2", "4", "6", "8"]
    np.testing.assert_allclose(found[["weight_reference", "weight_group"]], list(changes.values()), atol=0.07)
    np.testing.assert_allclose(found["ci_high"] - found["ci_low"], 2 * 1.96 * np.sqrt(2 / 3000), rtol=0.2)
    assert table["in_pooled_network"].sum() == 6
    weighted = np.minimum(table["pval"] / np.where(table["in_pooled_network"], 33 / 6, 33 / 60), 1)
    np.testing.assert_allclose(table["pval_adj"], np.maximum(stats.false_discovery_control(weighted), table["pval"]))
    assert eq.get.differential_genes(adata)["n_significant"].tolist() == [1] * 10 + [0] * 2
    assert "protection by thinning is off" in said(adata)
    assert "speaks only of these cells" in said(adata)

    eq.tl.differential_edges(adata, reference="b")
    flipped = eq.get.differential_edges(adata, significant_only=True).set_index("source")
    assert flipped.loc[["0", "2"], "change"].tolist() == ["lost", "gained"]


def test_power_and_false_calls_on_gaussian_data():
    n_true, n_calls, n_rewired = np.sum([pairs_trials.gaussian(seed) for seed in range(15)], axis=0)
    assert n_true / n_rewired >= 0.95
    assert 1 - n_true / n_calls <= 0.08  # 0.05, with room for a sample of 150 calls


def test_power_and_leaks_on_counts():
    n_true, n_calls, n_rewired, _ = np.sum([pairs_trials.counts(seed, {}) for seed in range(10)], axis=0)
    assert n_true / n_rewired >= 0.85
    assert 1 - n_true / n_calls <= 0.25


def test_thinning_keeps_expression_and_depth_from_being_called():
    adata = eq.datasets.simulate_case_control(n_removed=0, de_fraction=0.3, de_fold=0.1, depth_ratio=0.4)
    assert len(calls(adata, thin=False)) >= 5
    assert calls(adata).empty


@pytest.mark.parametrize("paired", [False, True])
def test_donors_are_the_unit(paired):
    adata = eq.datasets.simulate_case_control(3000, 20, n_removed=0, n_donors=5, donor_sd=0.3)
    if paired:
        adata = eq.datasets.simulate_case_control(3000, 20, n_removed=3, n_donors=5, donor_sd=0.1, paired=True)
        assert pairs_of(calls(adata, "donor")) & pairs_of(adata.uns["true_edges"].query("rewired"))
    else:
        assert calls(adata, "donor").empty
    assert eq.get.differential_summary(adata)["design"].item() == ("paired" if paired else "unpaired")
    assert "speaks only of these cells" not in said(adata)
    eq.tl.differential_edges(adata, sample_key=False)
    assert eq.get.differential_summary(adata)["n_significant"].item() >= 3


def test_one_large_odd_donor_makes_no_call():
    adata = eq.datasets.simulate_case_control(2000, 15, n_removed=4)
    donor = np.r_[np.arange(2000) % 8, np.full(2000, 8)]
    adata.obs["donor"], adata.obs["condition"] = donor, donor >= 4
    assert calls(adata, "donor").empty
    assert len(calls(adata)) >= 3


def test_too_few_donors_is_an_error():
    adata = eq.datasets.simulate_case_control(200, 15, n_removed=0, n_donors=2)
    with pytest.raises(ValueError, match=r"Too few donors: 'control' has 2 .*needs 3.*sample_key=False"):
        calls(adata, "donor")
    assert "differential_edges" not in adata.uns["eqvar_dag"]


def test_several_groups_are_each_compared_with_the_reference():
    adata = eq.datasets.simulate_case_control(3000, 15, n_removed=3)
    adata.obs["condition"] = np.repeat(["first", "same", "case", "case"], 1500)
    calls(adata, reference="first")
    summary = eq.get.differential_summary(adata).set_index("group")
    assert summary["n_significant"]["same"] == 0
    assert summary["pval"]["case"] < 1e-6
    assert set(eq.get.differential_edges(adata, "case")["group"]) == {"case"}


def test_forbidden_pairs_are_not_tested(counts):
    fit(counts, regulators=["G1", "G2"], forbidden_edges=[("G1", "G5")])
    eq.tl.differential_edges(counts)
    table = eq.get.differential_edges(counts)
    assert len(table) == 12
    assert set(table["source"]) == {"G1", "G2"}


def test_the_same_cells_are_found_again_or_the_test_refuses(counts):
    fit(counts)
    expected = eq.get.differential_edges(eq.tl.differential_edges(counts, copy=True, n_jobs=1))
    assert "differential_edges" not in counts.uns["eqvar_dag"]
    shuffled = counts[np.random.default_rng(0).permutation(300)].copy()[:, ::-1].copy()
    eq.tl.differential_edges(shuffled, n_jobs=2)
    pd.testing.assert_frame_equal(eq.get.differential_edges(shuffled), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="are gone"):
        eq.tl.differential_edges(counts[10:].copy())
    counts.X = counts.X.log1p()
    with pytest.raises(ValueError, match=r"have changed since tl\.eqvar_dag ran"):
        eq.tl.differential_edges(counts)


def test_new_networks_drop_the_old_test(counts):
    fit(counts)
    eq.tl.differential_edges(counts)
    fit(counts, ["G1", "G2"])
    with pytest.raises(ValueError, match=r"Run sc_eqvar\.tl\.differential_edges first"):
        eq.get.differential_edges(counts)
    eq.tl.differential_edges(counts)
    assert len(eq.get.differential_edges(counts)) == 1


@pytest.mark.filterwarnings("ignore::sc_eqvar.DataWarning")
@pytest.mark.slow
@pytest.mark.parametrize("null", pairs_trials.NULLS)
def test_nulls_on_real_cells(monocytes, hallmark, real_data, null):
    kang, velmeshev = (
        monocytes[monocytes.obs["condition"] == "ctrl"],
        ad.read_h5ad(real_data / "velmeshev2019_asd_pfc.h5ad"),
    )
    velmeshev = velmeshev[(velmeshev.obs["cell_type"] == "Microglia") & (velmeshev.obs["condition"] == "Control")]
    cases = (
        (kang, hallmark["HALLMARK_INTERFERON_GAMMA_RESPONSE"]),
        (kang, most_detected(kang)),
        (velmeshev, most_detected(velmeshev)),
    )
    n_calls = [pairs_trials.outcome(seed, *case, null, {})[0] for case in cases for seed in range(4)]
    assert np.count_nonzero(n_calls) <= 1


def test_interferon_rewires_monocytes(monocytes, hallmark):
    adata = pairs_trials.with_test(
        monocytes.copy(), hallmark["HALLMARK_INTERFERON_GAMMA_RESPONSE"], "condition", "donor"
    )
    summary = eq.get.differential_summary(adata).iloc[0]
    assert summary["design"] == "paired"
    assert summary["n_significant"] > 0
