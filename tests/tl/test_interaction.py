"""Whether the condition's effect depends on another column, and donors with several samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sc_eqvar as eq
from sc_eqvar._stats.linear_model import DonorModel
from tests.helpers import fit, run, said, saved_and_read
from tests.trials.crossed import crossed_study
from tests.trials.three_kinds import FOLLOWERS, SETS, scan, study

GROUPS = ["control, WT", "disease, WT", "control, KO", "disease, KO"]
CHANGES = "spread", "wiring", "level"


@pytest.fixture(scope="module")
def in_one(tmp_path_factory):
    scan(adata := crossed_study(0, CHANGES, ()), interaction="genotype")
    return saved_and_read(adata, tmp_path_factory.mktemp("crossed") / "cells.h5ad")


def test_the_model_is_the_usual_one_for_each_design():
    random = np.random.default_rng(0)
    first, second = np.tile(np.repeat([0, 1], 5), 2), np.repeat([0, 1], 10)
    values = random.standard_normal((4, 5))
    by_level = values[1::2] - values[::2]

    def tested(donor):
        model = DonorModel.crossed(donor, first, second, np.empty((20, 0)))
        one, rows = model.fit(np.ones(len(model.tested))), model.rows(values.reshape(20, 1))
        return one.estimate(rows).item(), one.variance(rows).item()

    change = np.diff(by_level.mean(axis=1)).item()
    assert tested(np.arange(20)) == pytest.approx((change, values.var(axis=1, ddof=1).sum() / 5))
    assert tested(np.tile(np.arange(5), 4) + 5 * second) == pytest.approx(
        (change, by_level.var(axis=1, ddof=1).sum() / 5)
    )
    assert tested(np.tile(np.arange(5), 4)) == pytest.approx((change, stats.sem(by_level[1] - by_level[0]) ** 2))


def test_each_kind_is_found_and_its_sentence_has_all_four_groups(in_one):
    findings = eq.get.findings(in_one).set_index("name")
    assert findings["kind"][["B", "C"]].tolist() == ["wiring", "level"]
    assert findings["direction"][findings["kind"] == "state"].tolist() == ["wider"]
    sentence = findings["sentence"]["C"]
    assert sentence.startswith("The effect of disease against control on the expression of C differs between KO and WT")
    words = sentence.partition("it goes ")[2].split()
    assert (words[5], words[12]) == ("WT,", "KO.")
    assert [float(words[k]) for k in (1, 3, 8, 10)] == pytest.approx([1, 1, 1, 2], abs=0.12)


def test_the_evidence_has_all_four_groups(in_one, tmp_path):
    for number in range(len(eq.get.findings(in_one))):
        last = eq.pl.finding(in_one, number, show=False)[-1]
        assert [" ".join(text.get_text().split()) for text in last.get_xticklabels()] == GROUPS
    eq.io.write_report(in_one, tmp_path / "report.html")
    assert "differs between KO and WT" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="has no networks"):
        eq.tl.pathway_networks(in_one, "B")


@pytest.mark.parametrize("pairing", ["none", "condition", "genotype", "both", "cells"])
def test_every_design_tells_a_change_in_one_genotype_from_one_in_both(pairing):
    settings = {"interaction": "genotype"} | ({"sample_key": False} if pairing == "cells" else {})
    for in_wild_type in ((), CHANGES):
        table = scan(adata := crossed_study(1, CHANGES, in_wild_type, pairing), **settings)
        pvals = table["pval_level"]["C"], table["pval_wiring"]["B"], eq.get.cell_states(adata)["pval"].min()
        assert min(pvals) > 0.005 if in_wild_type else max(pvals) < 0.005


def test_a_genotype_with_its_own_depth_and_baseline_gives_no_interaction():
    tables = [scan(crossed_study(seed, ("level",), ("level",), odd=True), interaction="genotype") for seed in range(6)]
    pvals = pd.concat(tables)[["pval_level", "pval_wiring"]].to_numpy().ravel()
    assert np.mean(pvals < 0.05) <= 0.12


def test_cell_states_and_three_levels():
    adata = crossed_study(0, ("spread",), ())
    adata.obs["genotype"] = adata.obs["genotype"].mask(
        (adata.obs["genotype"] == "WT") & (adata.obs["donor"] % 2 == 0), "het"
    )
    eq.tl.cell_states(adata, "condition", sample_key="donor", interaction="genotype")
    states = eq.get.cell_states(adata)
    assert set(states["group"]) == {"disease (KO)", "disease (het)"}
    assert states["group"][0] == "disease (KO)"
    assert states["pval"][0] < 0.01


def test_a_design_that_cannot_answer_names_its_group(in_one):
    obs, adata = in_one.obs, in_one.copy()
    is_last = (obs["condition"] == "disease") & (obs["genotype"] == "KO")
    with pytest.raises(ValueError, match="'disease, KO' has 0"):
        scan(adata, interaction="genotype", mask_obs=~is_last)
    with pytest.raises(ValueError, match="Too few donors: 'disease, KO' has 2"):
        scan(adata, interaction="genotype", mask_obs=~is_last | (obs["donor"] % 6 < 2))
    with pytest.raises(ValueError, match="needs a few levels"):
        scan(adata, interaction="genotype", mask_obs=obs["genotype"] == "KO")


def test_the_command_takes_it(in_one, tmp_path):
    saved_and_read(in_one.copy(), tmp_path / "cells.h5ad")
    (tmp_path / "sets.gmt").write_text("\t".join(["C", "", *SETS["C"]]))
    flags = "--groupby", "condition", "--sample-key", "donor", "--interaction", "genotype", "--figures", "svg"
    assert (
        run("scan", tmp_path / "cells.h5ad", "--gene-sets", tmp_path / "sets.gmt", *flags, "-o", tmp_path / "out") == 0
    )
    assert "C" in set(pd.read_csv(tmp_path / "out" / "findings.csv")["name"])


def with_visits():
    """Each patient has five samples, between which the state's genes and those of E differ. Controls have one."""
    adata, random = study(), np.random.default_rng(0)
    visit = (adata.obs["condition"] == "disease").to_numpy() * (np.arange(adata.n_obs) % 5)
    counts, genes = adata.X.toarray().astype(int), np.r_[FOLLOWERS, 80:100]
    counts[:, genes] = random.binomial(counts[:, genes], np.array([0.55, 0.15, 1, 0.2, 0.9])[visit, None])
    adata.X, adata.obs["visit"] = sparse.csr_matrix(counts, dtype="f4"), visit
    return adata


def test_a_donors_samples_are_no_spread_between_cells():
    table = scan(adata := with_visits())
    assert "6 donors gave several samples" in said(adata, "pathway_scan")
    assert table["pval"]["E"] < 1e-3
    assert eq.get.cell_states(adata)["spread_low"].max() > 1.3
    table = scan(adata, library_key="visit")
    assert table[["pval", "pval_together"]].loc["E"].min() > 0.02
    assert eq.get.cell_states(adata)["spread_ratio"].between(0.8, 1.25).all()


def test_networks_and_their_tests_are_centred_within_samples_too():
    fit(adata := with_visits(), SETS["E"], sample_key="donor", library_key="visit")
    eq.tl.differential_edges(adata)
    assert eq.get.shared_edges(adata).empty
    assert "library_key" not in said(adata)
    fit(adata, SETS["E"], sample_key="donor")
    assert "Pass library_key='visit'" in said(adata)
    assert len(eq.get.edges(adata, "disease", directed=False)) > 10
