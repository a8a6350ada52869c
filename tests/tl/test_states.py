"""A scan tells a change of level, of cell state and of wiring apart."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sc_eqvar as eq
from tests.helpers import said, saved_and_read
from tests.trials import wiring as wiring_trials
from tests.trials.confounded import Halves, Tissue
from tests.trials.three_kinds import FOLLOWERS, SETS, STRESS, scan, study


def named(adata):
    return set(eq.get.findings(adata)[["kind", "name"]].itertuples(index=False, name=None))


@pytest.fixture(scope="module")
def all_three():
    scan(adata := study("spread", "wiring", "level"))
    return adata


def test_each_kind_of_change_is_found_once_and_as_what_it_is(all_three):
    table, states = eq.get.pathway_scan(all_three).set_index("gene_set"), eq.get.cell_states(all_three)
    assert (table["pval_adj"] <= 0.05).to_dict() == dict(zip("ABCDE", [True, True, False, False, False], strict=True))
    assert named(all_three) - {("level", "A")} == {("state", states["state"][0]), ("wiring", "B"), ("level", "C")}
    assert table["state"].to_dict() == dict.fromkeys("BCDE", "") | {"A": states["state"][0]}
    assert table["wiring_change"]["B"] in ("a few pairs", "tighter")
    assert set(table["wiring_genes"]["B"].split(", ")) <= set(SETS["B"][:6])
    assert table["level_low"]["C"] < 1 < table["level_high"]["C"] + 0.05
    findings = eq.get.findings(all_three).set_index("kind")
    assert findings["gene_sets"]["state"] == "A"
    assert "cells vary more in a state" in findings["sentence"]["state"].lower()
    assert findings["sentence"]["wiring"] in said(all_three, "pathway_scan")


def test_a_state_has_its_genes_its_change_and_the_cells_scores(all_three):
    states, genes = eq.get.cell_states(all_three, key="pathway_scan"), eq.get.state_genes(all_three)
    changed, other = (row for _, row in states.iterrows())
    assert {int(gene[1:]) for gene in genes["gene"][genes["state"] == changed["state"]]} <= set(FOLLOWERS)
    assert changed["spread_low"] < 1.8 < changed["spread_high"] * 1.1  # scores saturate a little
    assert other["spread_low"] < 1 < other["spread_high"]
    scores = eq.get.state_scores(all_three)
    assert scores.index.tolist() == all_three.obs_names.tolist()
    assert np.corrcoef(scores[changed["state"]], all_three.obs["true_state"])[0, 1] > 0.9


def test_a_shift_of_all_cells_shows_in_the_mean_and_needs_no_gene_sets(tmp_path):
    eq.tl.cell_states(adata := study("mean"), "condition", sample_key="donor")
    adata = saved_and_read(adata, tmp_path / "cells.h5ad")
    shifted, other = (row for _, row in eq.get.cell_states(adata).sort_values("pval_mean").iterrows())
    assert shifted["mean_change"] == pytest.approx(1, abs=0.3)
    assert shifted["pval_mean_adj"] < 0.01 < min(shifted["pval_adj"], other["pval_adj"])
    by_group = eq.get.state_scores(adata)[shifted["state"]].groupby(adata.obs["condition"].to_numpy()).mean()
    assert by_group["disease"] - by_group["control"] == pytest.approx(shifted["mean_change"], abs=0.05)
    assert "Found 2 cell states" in said(adata, "cell_states")


def test_a_state_that_is_a_pathway_carries_its_name():
    scan(adata := study("spread"), SETS | {"$a_b$": [f"G{k}" for k in FOLLOWERS]})
    assert not eq.pl.cell_states(adata, show=False)[0].get_yticklabels()[0].get_parse_math()
    assert eq.get.cell_states(adata)[["state", "label_kind"]].iloc[0].tolist() == ["$a_b$", "gene set"]


def test_stress_is_a_check_on_the_data():
    table = scan(adata := study("stress"), SETS | {"early": [*STRESS[:5], *SETS["E"]]})
    assert table["pval_adj"]["early"] < 0.05 < table["pval_wiring_adj"]["early"]
    (finding,) = eq.get.findings(adata).query("kind == 'state'").itertuples()
    assert (finding.name, finding.is_check, finding.gene_sets) == ("stress", True, "early")


def test_another_types_markers_are_named_also_if_that_type_is_not_tested():
    adata, others = study(), study(seed=1, n_cells=10)
    others.X = sparse.csr_matrix(others.X.multiply(np.where(np.isin(np.arange(500), np.r_[300:330]), 30, 1)))
    doublets = np.random.default_rng(0).choice(np.arange(600, 1200), 70, replace=False)
    adata.X = adata.X + sparse.csr_matrix((np.ones(70), (doublets, np.arange(70))), (1200, 120)) @ others.X
    adata = ad.concat({"T": adata, "myeloid": others}, label="cell_type", index_unique="-")
    adata.obs["total_counts"] += np.ravel(adata.X.sum(axis=1))
    scan(adata, mask_obs=adata.obs["cell_type"] == "T")
    assert eq.get.findings(adata).query("kind == 'state' and is_check")["name"].tolist() == ["markers of myeloid"]


def test_depth_alone_changes_nothing():
    pvals = {"pval_wiring": [], "pval_level": [], "pval": [], "pval_mean": []}
    for seed in range(12):
        table = scan(adata := study("shallow", seed=seed, n_cells=60))
        for name, values in pvals.items():
            values += list((table if name in ("pval_wiring", "pval_level") else eq.get.cell_states(adata))[name])
    for name, values in pvals.items():
        assert np.mean(np.array(values) < 0.05) <= 0.15, name
        assert stats.kstest(values, "uniform", alternative="greater").pvalue > 0.01, name


def test_the_level_uses_genes_that_are_too_rare_for_a_network():
    row = scan(study("switch")).loc["D"]
    assert row["status"].startswith("Too few genes")
    assert row["level_change"] > 6
    assert row["pval_level_adj"] < 1e-4


def test_donors_scores_are_the_plain_level_and_give_the_rows_effects(all_three):
    scores, row = eq.get.donor_scores(all_three), eq.get.pathway_scan(all_three).set_index("gene_set")
    totals = pd.DataFrame(all_three.X.toarray()).groupby(all_three.obs["donor"].to_numpy()).sum().to_numpy()
    weighted = totals / (totals.mean(axis=0) + 10)
    expected = np.log2(weighted[:, 40:60].sum(axis=1) / np.delete(weighted, np.r_[40:60], axis=1).sum(axis=1))
    np.testing.assert_allclose(scores.query("gene_set == 'C'")["level"], expected - expected.mean(), atol=1e-3)
    means = scores.groupby(["gene_set", "condition"])[["level", "coupling"]].mean()
    changes = means.xs("disease", level=1) - means.xs("control", level=1)
    np.testing.assert_allclose(changes["level"], row["level_change"].sort_index(), atol=1e-6)
    assert changes["coupling"]["A"] == pytest.approx(row["effect"]["A"], rel=0.1)


@pytest.mark.parametrize("design", ["trait", "paired", "three groups", "cells", "covariate"])
def test_every_design_finds_the_state_and_the_wiring(design):
    adata = study("spread", "wiring")
    obs, settings = adata.obs, {}
    if design == "trait":
        obs["dose"], settings = obs["donor"] // 6 + obs["donor"] % 2 / 10, {"groupby": None, "trait": "dose"}
    elif design == "paired":
        obs["donor"] %= 6
    elif design == "three groups":
        obs["condition"] = obs["condition"].mask(obs["donor"] < 3, "other")
    else:
        obs["age"] = obs["donor"] % 3 + 0.5
        settings = {"sample_key": False} if design == "cells" else {"covariates": "age"}
    table = scan(adata, **settings)
    assert set(table.index[table["pval_wiring_adj"] <= 0.05]) == {"B"}
    assert eq.get.cell_states(adata)["pval"][0] < 0.01


def test_states_from_a_subsample_are_applied_to_all_cells(all_three, monkeypatch):
    monkeypatch.setattr("sc_eqvar._states.learning.N_CELLS", 600)
    scan(adata := study("spread", "wiring", "level"))
    assert {kind for kind, _ in named(adata)} == {"level", "state", "wiring"}
    first = eq.get.state_scores(adata)[eq.get.cell_states(adata)["state"][0]]
    assert np.corrcoef(first, adata.obs["true_state"])[0, 1] > 0.9


def test_threads_a_file_and_a_checkpoint_give_the_same_tables(all_three, tmp_path):
    study("spread", "wiring", "level").write_h5ad(tmp_path / "cells.h5ad")
    for _ in range(2):
        scan(adata := ad.read_h5ad(tmp_path / "cells.h5ad", backed="r"), checkpoint=tmp_path / "progress", n_jobs=2)
        for reader in (eq.get.pathway_scan, eq.get.findings, eq.get.donor_scores, eq.get.state_scores):
            pd.testing.assert_frame_equal(reader(adata), reader(all_three), check_exact=True)
        adata.file.close()
    assert "5 rows from the checkpoint" in said(adata, "pathway_scan")


def test_too_few_genes_claim_no_specificity():
    table = scan(adata := study("spread")[:, :100].copy())
    assert table["pval_wiring"].tolist() == table["pval"].tolist()
    assert not table["beyond_states"].any()
    assert "too few to learn cell states from" in said(adata, "pathway_scan")
    assert "A cell state could be the cause" in eq.get.findings(adata).set_index("kind")["sentence"]["wiring"]
    with pytest.warns(eq.DataWarning, match="No cell state was found"):
        eq.tl.cell_states(adata, "condition", sample_key="donor")
    assert eq.get.state_scores(adata).empty


def test_the_number_of_states_can_be_set_and_changes_no_released_column(all_three):
    adata, expected = study("spread", "wiring", "level"), eq.get.pathway_scan(all_three).set_index("gene_set")
    table = scan(adata, n_states=0)
    pd.testing.assert_frame_equal(table.loc[:, :"pair_status"], expected.loc[:, :"pair_status"])
    assert table["pval_wiring"].isna().all()
    scan(adata, n_states=4)
    assert len(eq.get.cell_states(adata)) == 4
    with pytest.raises(ValueError, match="`n_states` must be"):
        scan(adata, n_states="many")


def test_states_that_all_shrink_are_named():
    random, adata = np.random.default_rng(0), study(n_cells=150)
    spread = np.where(adata.obs[["condition"]] == "disease", 0.3, 0.5)
    levels = np.exp(np.repeat(spread * random.standard_normal((adata.n_obs, 5)), 100, axis=1))
    adata.X = sparse.csr_matrix(random.poisson(2 * levels * adata.obs[["total_counts"]].to_numpy() / 6000), dtype="f4")
    scan(adata)
    assert (
        "states are narrower in disease" in eq.get.findings(adata).set_index("name")["sentence"]["all states"].lower()
    )


def test_the_plot_shows_each_state_once_in_each_panel(all_three):
    spread, mean = eq.pl.cell_states(all_three, key="pathway_scan", show=False)
    states = eq.get.cell_states(all_three)
    assert [text.get_text() for text in spread.get_yticklabels()] == list(states["state"])
    np.testing.assert_allclose(spread.collections[1].get_offsets()[:, 0], np.log2(states["spread_ratio"]))
    np.testing.assert_allclose(mean.collections[1].get_offsets()[:, 0], states["mean_change"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*exact copies")  # the related type's cells are drawn with replacement
def test_a_subtype_among_real_cells_is_a_state_and_no_wiring(real_data, hallmark):
    kang = ad.read_h5ad(real_data / "kang2018_ifnb.h5ad")
    tissue = Tissue(kang[kang.obs["condition"] == "ctrl"].copy(), "CD14+ Monocytes", "CD16+ Monocytes")
    n_plain, n_wiring, _, _, n_named = np.sum(
        [wiring_trials.outcome(seed, tissue, Halves.subtype, 1, hallmark) for seed in range(3)], axis=0
    )
    assert n_wiring <= 1 < 30 <= n_plain
    assert n_named >= 2


@pytest.mark.slow
def test_interferon_leads_and_random_sets_are_not_rewired(monocytes, hallmark):
    scan(adata := monocytes.copy(), hallmark)
    assert "INTERFERON" in eq.get.findings(adata)["name"][0]
    plain, wiring, _ = wiring_trials.random_sets(0, adata, {})
    assert wiring <= 0.1 < 0.8 <= plain


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*exact copies")
def test_a_deep_subtype_that_supplies_most_of_its_markers_counts_is_named(real_data, hallmark):
    kang = ad.read_h5ad(real_data / "kang2018_ifnb.h5ad")
    tissue = Tissue(kang[kang.obs["condition"] == "stim"].copy(), "B", "DC")
    for seed in (0, 3):
        n_plain, *_, is_named = wiring_trials.outcome(seed, tissue, Halves.subtype, 1.5, hallmark)
        assert n_plain > 5
        assert is_named


def test_groups_named_high_and_low_are_not_taken_for_a_trait():
    adata = study("spread", "level")
    adata.obs["condition"] = adata.obs["condition"].map({"control": "low fat", "disease": "high fat"})
    scan(adata, reference="low fat")
    assert eq.get.findings(adata)["sentence"].str.contains("in high fat against low fat").all()
    adata.obs["fat"] = adata.obs["donor"] // 3
    scan(adata, groupby=None, trait="fat")
    findings = eq.get.findings(adata)
    assert set(findings["kind"]) == {"level", "state"}
    assert findings["sentence"].str.contains("with each step of 1 in fat").all()


def test_no_state_is_named_for_a_set_whose_network_differs_beyond_the_states(monkeypatch):
    def hides_it(table):
        return table.assign(pval_wiring=0.5)

    monkeypatch.setattr("sc_eqvar._scan.table.combined_wiring", hides_it)
    table = scan(study("spread", "wiring"))
    assert (table["pval"][["A", "B"]] < 0.05).all()
    assert (table["state"][["A", "B"]] != "").tolist() == [True, False]
