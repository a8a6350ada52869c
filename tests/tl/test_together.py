"""The test for shallow cells, and the plans that rest on it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sc_eqvar as eq
from sc_eqvar._compare import together
from sc_eqvar._compare.evaluate import combined_wiring
from sc_eqvar._data.scores import CountScale
from tests.helpers import fit, said
from tests.trials import wiring as wiring_trials
from tests.trials.three_kinds import scan

SETS = {name: [f"G{k}" for k in range(150 * number, 150 * number + 150)] for number, name in enumerate("ABCD")}


def nuclei(seed=0, *, shared=0.0, state=0.0, depth=1.0, case_depth=1.0, n_cells=150, n_donors=8, donor_spread=0.0):
    """No gene of the sets is detected in a tenth of the cells. In cases A shares a factor, and a state moves B more."""
    random, donor = np.random.default_rng(seed), np.repeat(np.arange(2 * n_donors), n_cells)
    is_case, means = donor >= n_donors, np.r_[random.uniform(0.04, 0.085, 600), random.uniform(0.2, 3, 300)]
    spreads = np.zeros((3, len(donor), 1))
    spreads[:, :, 0] = shared * is_case, 0.3 + state * is_case, donor_spread * random.random(2 * n_donors)[donor]
    factors = np.exp(spreads * random.standard_normal(spreads.shape) - spreads**2 / 2)
    rates = np.outer(random.lognormal(0, 0.2, len(donor)) * depth * case_depth**is_case, means)
    for genes, factor in zip((np.r_[:150], np.r_[150:300, 600:700], np.r_[300:450]), factors, strict=True):
        rates[:, genes] *= factor
    obs = pd.DataFrame({"condition": np.where(is_case, "disease", "control"), "donor": donor}).rename(index=str)
    adata = ad.AnnData(sparse.csr_matrix(random.poisson(rates), dtype="f4"), obs)
    adata.var_names = [f"G{k}" for k in range(900)]
    adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1)) + random.poisson(rates[:, 700:].sum(axis=1))
    return adata


def test_a_shared_factor_among_rare_genes_is_wiring_and_a_state_is_not():
    table = scan(adata := nuclei(shared=0.3, state=0.3), SETS)
    assert table["status"].str.startswith("Too few genes").all()
    assert list(table.index[table["pval_wiring_adj"] <= 0.05]) == ["A"]
    assert table["together_low"]["A"] < 0.3 < table["together_high"]["A"] < 0.4
    assert (table["wiring_change"]["A"], table["beyond_states"]["A"]) == ("more together", True)
    sentence = eq.get.findings(adata).set_index("kind")["sentence"]["wiring"]
    assert "genes of A are more tightly coupled" in sentence
    assert f"gain a shared fluctuation of {table['together_effect']['A']:.0%}" in sentence


def test_depth_and_a_state_make_no_false_calls():
    tables = [scan(nuclei(seed, state=0.3, case_depth=0.4, n_cells=80), SETS) for seed in range(10)]
    pvals = pd.concat(tables)["pval_together"]
    assert np.mean(pvals < 0.05) <= 0.15
    assert stats.kstest(pvals, "uniform", alternative="greater").pvalue > 0.01


def test_the_donors_values_follow_the_plain_formulas(monkeypatch):
    calls, made = [], together.shared_variances
    monkeypatch.setattr("sc_eqvar._compare.moments.shared_variances", lambda *args: calls.append(args) or made(*args))
    scan(adata := nuclei(shared=0.3, case_depth=0.7, n_cells=40), {"set": SETS["A"] + ["G600", "G601", "G800"]})
    comparison, like, (members,), by_name, _ = calls[0]
    counts, donor, depth = adata.X.toarray().astype(float), adata.obs["donor"].to_numpy(), comparison.depths.common
    scale = CountScale.of(comparison.totals, depth, comparison.units, 1)
    expected_counts = scale.rates[donor] * depth[:, None]
    t = np.minimum(scale.saturation, expected_counts)
    scores = (1 - (1 - t / expected_counts) ** counts) / t
    for cells in (donor < 8, donor >= 8):
        terms = np.column_stack([np.eye(16)[donor[cells]], np.log(depth[cells])])
        scores[cells] -= terms @ np.linalg.lstsq(terms, scores[cells])[0]
    weights = np.minimum(depth / pd.Series(depth).groupby(donor).transform("mean"), 1.5) ** 2 * like.balance
    scores *= np.sqrt(weights / weights.groupby(donor).transform("mean")).to_numpy()[:, None]

    means = np.minimum(counts[donor < 8].mean(axis=0), counts[donor >= 8].mean(axis=0))
    in_bundle = np.eye(16)[np.argsort(by_name[np.argsort(-means[by_name], kind="stable")]) % 16]
    in_bundle, is_member = in_bundle * (means / (1 + 2 * means))[:, None], np.isin(np.arange(900), members)
    inside, outside = in_bundle * is_member[:, None], in_bundle * ~is_member[:, None]
    bundles = scores * np.exp(scale.saturation) @ (inside - outside * inside.sum(axis=0) / outside.sum(axis=0))
    of_others = (scores * ~is_member)[:, like.states.columns]
    first, second = of_others @ like.states.weights
    slopes = np.linalg.solve(first.T @ second + second.T @ first, (first + second).T @ bundles)
    one, other, apart = bundles - first @ slopes, bundles - second @ slopes, 1 - np.eye(16)
    expected = np.bincount(donor, np.sum(one @ apart * other, axis=1)) / 39 / (inside.sum(0) @ apart @ inside.sum(0))
    assert like.states.count == 1
    np.testing.assert_allclose(eq.get.donor_scores(adata)["together"], expected, atol=1e-4)


def test_a_subsample_and_batches_of_sets_give_the_same_answer(monkeypatch):
    whole = scan(adata := nuclei(shared=0.4), SETS).sort_index()
    monkeypatch.setattr(together, "BATCH_VALUES", 1)
    monkeypatch.setattr(together, "MAX_SCORES", 1)
    np.testing.assert_allclose(scan(adata, SETS).sort_index()["pval_together"], whole["pval_together"], rtol=1e-3)
    monkeypatch.setattr(together, "N_CELLS", 100)
    assert 0 < abs(scan(adata, SETS)["together_effect"]["A"] - whole["together_effect"]["A"]) < 0.05


def test_a_set_without_counts_gets_no_p_value():
    adata = nuclei()
    adata.X = sparse.csr_matrix(adata.X.multiply(np.arange(900) >= 150))
    table = scan(adata, {"A": SETS["A"], "one gene": ["G700"], "all": adata.var_names, "C": SETS["C"]}, max_genes=900)
    assert list(table["pval_together"].dropna().index) == ["C"]
    assert list(eq.get.study_plan(adata)["gene_set"]) == ["C"]


@pytest.mark.parametrize(
    ("times", "larger"), [("cells", {"n_cells": 400}), ("depth", {"depth": 4}), ("donors", {"n_donors": 32})]
)
def test_a_plan_foretells_a_study_that_is_four_times_as_large(times, larger):
    scan(pilot := nuclei(n_cells=100), SETS)
    scan(study := nuclei(1, **{"n_cells": 100} | larger), SETS)
    now, forecast = (eq.get.study_plan(pilot, **{times: factor})["detectable"].median() for factor in (1, 4))
    assert forecast == pytest.approx(eq.get.study_plan(study)["detectable"].median(), rel=0.15)
    assert forecast < 0.75 * now


def test_a_plan_names_the_limit_and_what_would_be_enough():
    scan(adata := nuclei(donor_spread=0.7, n_cells=300), SETS)
    plan = eq.get.study_plan(adata, 0.1).set_index("gene_set")
    assert plan["limited_by"][["A", "C"]].tolist() == ["depth", "donors"]
    assert plan["cells_needed"]["C"] == plan["depth_needed"]["C"] == np.inf
    for name in "AC":
        enough = eq.get.study_plan(adata, donors=plan["donors_needed"][name]).set_index("gene_set")
        assert enough["detectable"][name] == pytest.approx(0.1, rel=1e-3)
    assert (eq.get.study_plan(adata, 2)["donors_needed"] == 1).all()
    assert "would probably have shown" in said(adata, "pathway_scan")
    line = eq.pl.study_plan(adata, "C", show=False).lines[0]
    assert line.get_ydata()[0] == pytest.approx(plan["detectable"]["C"])
    with pytest.warns(eq.DataWarning, match="No combination could be tested"):
        scan(adata, SETS, n_states=0)
    with pytest.raises(ValueError, match="no pilot for a plan"):
        eq.get.study_plan(adata)


def test_a_plan_does_not_depend_on_the_unit_of_a_trait():
    adata, plans = nuclei(), []
    is_case = (adata.obs["condition"] == adata.obs["condition"].iloc[-1]) * 1.0
    for step in (1, 50):
        adata.obs["dose"] = step * is_case
        scan(adata, SETS, None, trait="dose")
        plans.append(eq.get.study_plan(adata).set_index("gene_set")["detectable"])
    scan(adata, SETS)
    pd.testing.assert_series_equal(*plans, rtol=1e-3)
    pd.testing.assert_series_equal(plans[0], eq.get.study_plan(adata).set_index("gene_set")["detectable"], rtol=0.1)


def test_a_sets_plan_is_drawn_where_the_set_was_tested():
    adata = ad.concat({"glia": nuclei(), "neurons": nuclei(1, depth=5)}, label="cell_type", index_unique="-")
    scan(adata, SETS, splitby="cell_type")
    assert "C in neurons" in eq.pl.study_plan(adata, "C", show=False).get_title("left")
    stored = adata.uns["pathway_scan"]
    stored["pilot"] = stored["pilot"].query("gene_set != 'C' or split != 'neurons'")
    assert "C in glia" in eq.pl.study_plan(adata, "C", show=False).get_title("left")


def test_without_donors_the_report_says_so_and_no_plan_adds_donors(tmp_path):
    scan(adata := nuclei(), SETS, sample_key=False, min_detection=0.9)
    eq.io.write_report(adata, tmp_path / "report.html")
    assert "No donors were given" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="has no donors"):
        eq.get.study_plan(adata, donors=2)


def test_the_part_of_the_test_that_shows_most_names_the_change_and_its_genes():
    pvals = {"pval_wiring": [1e-6, 0.01, 0.01, 0.5], "pval_together": [0.01, 1e-6, np.nan, 0.5]}
    table = pd.DataFrame(pvals).assign(pval_response=[np.nan, 0.5, 1e-6, 0.5], together_effect=0.3, response_effect=-1)
    genes = {"wiring_genes": "N", "together_genes": "T", "response_genes": "R"}
    combined = combined_wiring(table.assign(wiring_change="a few pairs", beyond_states=True, **genes))
    assert combined["wiring_genes"].tolist() == ["N", "T", "R", ""]
    assert combined["wiring_change"].tolist() == ["a few pairs", "more together", "looser", ""]
    assert combined["pval_wiring"][:3].tolist() == pytest.approx([2e-6, 1e-6 / 0.45, 5.5e-6], rel=0.01)


def test_the_genes_that_share_a_fluctuation_lead_it():
    table = scan(nuclei(shared=0.4), {"mixed": SETS["D"][:100] + SETS["A"]})
    assert table["wiring_test"]["mixed"] == "together"
    assert set(table["wiring_genes"]["mixed"].split(", ")) < set(SETS["A"])


def test_an_empty_network_says_what_is_missing_and_where_to_look():
    adata = ad.concat(
        {"glia": nuclei(), "neurons": nuclei(1, depth=5), "rare": nuclei(2, n_cells=5)},
        label="cell_type",
        index_unique="-",
    )
    fit(adata, SETS["D"][:20], mask_obs=adata.obs["cell_type"] == "glia", min_detection=0.02)
    plan, needed = eq.get.study_plan(adata), eq.get.study_plan(adata)["cells_needed"].max()
    assert (plan["limited_by"] == "depth").all()
    assert plan["donors_needed"].isna().all()
    for plot in (eq.pl.cutoff_curve, eq.pl.shared_edges):
        text = " ".join(plot(adata, show=False).texts[0].get_text().split())
        for part in (f"{float(f'{needed:.2g}'):.0f} times the cells", "would do better: neurons."):
            assert part in text
            assert part in said(adata)


def test_a_link_of_the_detectable_size_is_mostly_found():
    found = []
    for seed in range(20):
        adata, random = nuclei(seed, depth=8, n_cells=60), np.random.default_rng(seed)
        fit(adata, genes := SETS["D"][:12], None)
        change, counts = eq.get.study_plan(adata)["detectable"].item(), adata.X.toarray()
        factor = (
            random.gamma(change**-2, change**2, adata.n_obs)
            * adata.obs["total_counts"]
            / adata.obs["total_counts"].mean()
        )
        counts[:, 450:452] = random.poisson(np.median(counts[:, 450:462].mean(axis=0)) * factor, (2, adata.n_obs)).T
        adata.X = counts
        probabilities, places = fit(adata, genes, None)[0], np.isin(adata.uns["eqvar_dag"]["genes"], genes[:2])
        found.append(probabilities[np.ix_(places, places)].sum() > 0.5)
    assert 8 <= sum(found) < 20


@pytest.mark.slow
def test_a_factor_is_found_in_real_nuclei(real_data, hallmark):
    autism = ad.read_h5ad(real_data / "velmeshev2019_asd_pfc.h5ad")
    microglia = autism[autism.obs["cell_type"] == "Microglia"].copy()
    by_pval, by_wiring = np.sum([wiring_trials.planted(seed, microglia, hallmark, 0.3) for seed in range(10)], axis=0)
    assert by_pval <= 3 < 5 <= by_wiring
    assert np.mean([wiring_trials.null(seed, microglia, hallmark, 0.4)[0] for seed in range(3)]) <= 0.1
