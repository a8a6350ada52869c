"""Findings have the right kind and the right name, and each is told once."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import said
from tests.trials import kinds
from tests.trials.plain import audited
from tests.trials.three_kinds import SETS, scan, study


def genes(*numbers):
    return [f"G{k}" for k in np.r_[numbers]]


def scaled(adata, names, factor, cells=None, seed=0):
    """In the cases, by thinning them or the controls."""
    is_changed = (adata.obs["condition"] == "disease").to_numpy() if cells is None else cells
    counts, columns = adata.X.toarray().astype(int), adata.var_names.isin(names)
    kept = np.where(is_changed, factor, 1) / max(factor, 1)
    counts[:, columns] = np.random.default_rng(seed).binomial(counts[:, columns], kept[:, None])
    adata.X = sparse.csr_matrix(counts, dtype="f4")
    return adata


def found(adata):
    return eq.get.findings(adata)[["kind", "name"]].to_numpy().tolist()


def plain_ratio(adata, names):
    """Of the genes' mean counts over all other genes', as a geometric mean over the genes."""
    means = adata.to_df().groupby(adata.obs["condition"].to_numpy()).mean()
    ratios = np.log(means.loc["disease"] / means.loc["control"])
    return np.exp(ratios[names].mean() - ratios.drop(names).median())


def size_in(sentence):
    return float(sentence.partition(" times as")[0].split()[-1])


def test_overlapping_sets_make_one_finding_and_a_second_change_is_tested_without_it():
    sets = {
        "planted": genes(slice(300, 340)),
        "overlaps": genes(slice(325, 365)),
        "second": genes(slice(335, 340), slice(400, 425)),
    }
    adata = scaled(scaled(study(), sets["planted"], 0.4), genes(slice(400, 425)), 0.7)
    assert (scan(adata, sets)["pval_level_adj"] < 0.05).all()
    first, second = eq.get.findings(adata).sort_values("name").itertuples()
    assert (first.name, first.gene_sets, second.name) == ("planted", "planted, overlaps", "second")
    assert size_in(second.sentence) == pytest.approx(0.7, abs=0.04)
    assert "leaves out 5 genes" in second.sentence
    level = eq.pl.finding(adata, eq.get.findings(adata).set_index("name", drop=False).loc["second"], show=False)[0]
    assert f"{size_in(second.sentence):.2f} times as high" in level.get_title("left")


def test_a_change_that_a_few_genes_carry_has_their_names_and_their_size():
    scan(adata := scaled(study(), ["G61", "G62"], 0.1))
    (finding,) = eq.get.findings(adata).itertuples()
    assert (sorted(finding.name.split(", ")), finding.gene_sets) == (["G61", "G62"], "D")
    assert size_in(finding.sentence) == pytest.approx(plain_ratio(adata, ["G61", "G62"]), abs=0.015)
    assert len(eq.pl.finding(adata, show=False)) == 1


@pytest.mark.parametrize("limits", [{"min_genes": 21}, {"max_genes": 19}])
def test_the_limits_of_a_sets_size_hold_for_every_kind(limits):
    table = scan(
        adata := study("level", "wiring"),
        SETS | {"other": genes(slice(300, 319 + 2 * ("min_genes" in limits)))},
        **limits,
    )
    assert table.drop("other")[["pval", "pval_wiring", "pval_level"]].isna().all(axis=None)
    assert found(adata) == []


def test_the_level_varies_at_least_as_counting_makes_it():
    """Here every donor has the same totals, so their own spread is 0."""
    counts = np.tile(np.random.default_rng(0).poisson(0.5, (20, 300)), (6, 1))
    counts[60::20, :5] += 1
    obs = pd.DataFrame({"donor": np.repeat(range(6), 20), "condition": np.repeat(["a", "b"], 60)}).rename(index=str)
    adata = ad.AnnData(counts.astype("f4"), obs, pd.DataFrame(index=genes(slice(0, 300))))
    with pytest.warns(eq.DataWarning):
        row = scan(adata, {"set": genes(slice(0, 5))}, n_states=0).loc["set"]
    error = np.sqrt(2 / 3 / counts[:20, :5].sum()) / np.log(2)
    assert 2.5 * error < row["level_high"] - row["level_change"] < 3.5 * error  # t has about 4 degrees of freedom


def test_an_event_in_several_cell_types_is_told_once():
    types = {name: study(*["level"] * (name != "NK"), seed=k) for k, name in enumerate(["B", "T", "DC", "NK"])}
    types["NK"] = scaled(types["NK"], SETS["C"], 0.5)
    adata = ad.concat(types, label="cell_type", index_unique="-")
    scan(adata, splitby="cell_type")
    findings = eq.get.findings(adata)
    assert findings.groupby("event")["split"].agg(sorted).sort_values(key=lambda one: -one.str.len()).tolist() == [
        ["B", "DC", "T"],
        ["NK"],
    ]
    scan(adata, splitby="cell_type", mask_obs=adata.obs["cell_type"] != "NK")
    assert "Level: In all three cell types, the expression of C is higher" in said(adata, "pathway_scan")
    assert "1 of level" in said(adata, "pathway_scan")
    assert "found in all three cell types" in eq.pl.finding(adata, show=False)[0].figure.get_suptitle().replace(
        "\n", " "
    )


def regulated(seed=0, share=0.5, response=0.0):
    """Twelve donors, of whom `share` of the cells are cases. In those, the set follows a state less."""
    random, donor = np.random.default_rng(seed), np.repeat(np.arange(12), 150)
    is_case, state = random.random(len(donor)) < share, random.standard_normal((len(donor), 1))
    logs = 0.2 * random.standard_normal((len(donor), 400))
    logs[:, 20:100] += 0.4 * state
    own = np.sqrt(1 - response**2) * random.standard_normal((len(donor), 20))  # keeps each gene's variance
    logs[:, :20] += 0.4 * np.where(is_case[:, None], response * state + own, state)
    counts = random.poisson(3 * np.exp(logs))
    obs = {
        "condition": np.where(is_case, "disease", "control"),
        "donor": donor,
        "total_counts": random.poisson(9000, len(donor)),
    }
    return ad.AnnData(
        sparse.csr_matrix(counts, dtype="f4"),
        pd.DataFrame(obs).rename(index=str),
        pd.DataFrame(index=genes(slice(0, 400))),
    )


@pytest.mark.parametrize("share", [0.15, 0.5, 0.85])
@pytest.mark.parametrize("response", [0, 0.4])
def test_a_loss_of_regulation_is_wiring_with_the_right_sign_and_size(share, response):
    table = scan(adata := regulated(0, share, response))
    assert found(adata)[0] == ["wiring", "A"]
    assert set(eq.get.findings(adata)["kind"]) == {"wiring"}
    row = table.loc["A"]
    assert (row["wiring_test"], row["wiring_change"], row["state"]) == ("response", "looser", "")
    assert size_in(eq.get.findings(adata)["sentence"][0]) == pytest.approx(response, abs=0.12)
    assert not row["together_low"] > 0
    assert table["response_effect"][["B", "C", "D", "E"]].abs().max() < 0.15


def test_a_wider_state_is_no_change_of_response():
    assert scan(study("spread"))["response_effect"].abs()["A"] < 0.15


def test_a_state_that_only_a_sets_genes_changed_does_not_account_for_it(monkeypatch):
    """Without the test of response, a loss of regulation is not called wiring. Still it is no state's doing."""
    monkeypatch.setattr("sc_eqvar._compare.response.CLEAR_RESPONSE", np.inf)
    monkeypatch.setattr("sc_eqvar._compare.wiring.LEAST_OWN_RESPONSE", np.inf)
    row = scan(adata := regulated()).loc["A"]
    assert eq.get.cell_states(adata)["pval"][0] < 0.01
    assert row["pval"] < 1e-4 < 0.05 < row["pval_wiring_adj"]
    assert row["state"] != eq.get.cell_states(adata)["state"][0]


@pytest.mark.parametrize("design", [kinds.doubled_in_some, kinds.added])
def test_uneven_induction_is_one_finding_of_level_that_says_so(design):
    cells = regulated(response=1)
    table = scan(adata := kinds.planted(0, cells, SETS["A"], design))
    assert table["pval_wiring_adj"]["A"] < 0.05
    assert [row for row in found(adata) if row[1] == "A"] == [["level", "A"]]
    assert eq.get.findings(adata)["headline"][1:].str.contains("could cause this").all()
    assert "can explain why the coupling of A differs" in eq.get.findings(adata)["headline"][0]


def test_rewired_pairs_stay_wiring_beside_a_change_of_level():
    scan(adata := scaled(regulated(response=0), SETS["A"], 1.2))
    assert sorted(found(adata)) == [["level", "A"], ["wiring", "A"]]


def test_cells_are_not_said_to_vary_less_when_only_their_mean_rose():
    state = genes(slice(200, 260))
    scan(adata := kinds.planted(0, study(), state, kinds.added))
    (finding,) = eq.get.findings(adata).itertuples()
    assert eq.get.cell_states(adata)["spread_high"][0] < 0.8
    assert (finding.kind, finding.direction) == ("state", "higher")
    assert "vary" not in finding.sentence


def beside_another_type(change):
    """Myeloid cells have 30 times as much of 30 genes, of which the set holds ten."""
    adata, others = study(), study(seed=1, n_cells=10)
    others.X = sparse.csr_matrix(others.X.multiply(np.where(np.isin(np.arange(500), np.r_[300:330]), 30, 1)))
    is_case, random = (adata.obs["condition"] == "disease").to_numpy(), np.random.default_rng(0)
    adata.X = sparse.csr_matrix(
        adata.X + random.poisson(np.outer(is_case, change(np.ravel(others.X.mean(axis=0))))), dtype="f4"
    )
    adata = ad.concat({"T": adata, "myeloid": others}, label="cell_type", index_unique="-")
    adata.obs["total_counts"] += np.ravel(adata.X.sum(axis=1))
    scan(adata, SETS | {"set": genes(slice(320, 340))}, mask_obs=adata.obs["cell_type"] == "T")
    return eq.get.findings(adata)[["kind", "name", "is_check", "gene_sets"]].to_numpy().tolist()


def test_ambient_rna_is_a_check_and_an_induced_marker_is_not():
    assert beside_another_type(lambda profile: 0.05 * profile) == [["level", "markers of myeloid", True, "set"]]
    induced = beside_another_type(lambda profile: 0.05 * profile * np.isin(np.arange(500), np.r_[320:330]))
    assert [row[2] for row in induced] == [False]


def test_findings_are_adjusted_together_and_the_tables_are_not():
    table = scan(adata := study("level", "wiring"))
    findings, n_states = eq.get.findings(adata).set_index("kind"), len(eq.get.cell_states(adata))
    assert n_states
    assert findings["pval"]["wiring"] == table["pval_wiring"]["B"] > findings["pval"]["level"]
    assert findings["pval_adj"]["wiring"] == pytest.approx(table["pval_wiring"]["B"] * 5 * 3 / 2)
    assert table["pval_wiring_adj"]["B"] == pytest.approx(table["pval_wiring"]["B"] * 5)


def test_a_hits_own_p_values_say_that_they_are_not_adjusted(tmp_path):
    scan(adata := study("wiring"), fdr=1e-12)
    eq.tl.pathway_networks(adata, "B", n_states="auto")
    eq.io.write_report(adata, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text()
    assert "No change of wiring was found" in text
    assert "its wiring differs" not in text
    assert "not adjusted for the scan" in text


@pytest.mark.slow
@pytest.mark.parametrize("design", [kinds.halved, kinds.doubled_in_some, kinds.added, kinds.uncoupled])
def test_what_is_planted_in_real_cells_is_what_is_reported(monocytes, hallmark, design):
    cells = monocytes[monocytes.obs["condition"] == "ctrl"]
    assert kinds.outcome(0, cells, hallmark, "HALLMARK_TNFA_SIGNALING_VIA_NFKB", design)[0]


@pytest.mark.slow
def test_interferon_is_one_event_in_all_of_kangs_cell_types(real_data, hallmark):
    scan(adata := ad.read_h5ad(real_data / "kang2018_ifnb.h5ad"), hallmark, splitby="cell_type")
    levels = eq.get.findings(adata).query("kind == 'level'")
    assert levels["summary"].iloc[0].startswith("In all eight cell types, the expression of Interferon")
    assert levels["event"].nunique() <= 6
    assert not levels["is_check"].any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sc_eqvar.DataWarning")
def test_lees_sentences_hold_by_plain_means_and_its_stray_myeloid_rna_is_a_check(real_data, hallmark):
    lee = ad.read_h5ad(real_data / "lee2020_covid.h5ad")
    scan(lee, hallmark, splitby="cell_type", reference="healthy", sample_key=False)
    findings = audited(lee)
    assert findings["agrees"][findings["kind"] == "level"].all()
    of_t_cells = findings[(findings["split"] == "CD8 T") & findings["top_genes"].str.contains("SERPINA1")]
    assert list(of_t_cells["is_check"]) == [True]
