"""Ordinary studies that would give a wrong answer: their covariates, labels, units and later changes."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import GENES, fit, normalized, said, with_values
from tests.trials.coupling import scanned
from tests.trials.studies import study

AGES = np.array([61, 90, 72, 55, 68, 83, 77, 64, 59, 88, 70, 66])


@pytest.fixture
def donors():
    adata = study(0, n_donors=(6, 6), n_genes=8)
    adata.obs["age"] = AGES[number(adata)].astype(float)
    return adata


def number(adata):
    return adata.obs["donor"].str[1:].astype(int).to_numpy()


def within_donors(adata, values):
    return values - values.groupby(adata.obs["donor"], observed=True).transform("mean")


def pval(adata, **settings):
    return scanned(adata, **settings)["pval"].item()


def heard(adata):
    return said(adata, "pathway_scan")


# Covariates


@pytest.mark.filterwarnings("ignore:.*unbalanced")
@pytest.mark.parametrize("blemish", ["one cell", "one donor in two batches", "noise in every cell"])
def test_a_covariates_part_between_donors_always_enters_their_model(blemish):
    adata = study(3, n_donors=(10, 10), n_cells=300, n_genes=20, batch=[0] * 9 + [1] * 10 + [0])
    assert pval(adata) < 0.01
    if blemish == "noise in every cell":
        adata.obs["batch"] = (adata.obs["batch"] == "b1") + np.random.default_rng(0).normal(0, 0.1, adata.n_obs)
    else:
        adata.obs.loc[adata.obs_names[: 1 if blemish == "one cell" else 60], "batch"] = "b1"
    assert pval(adata, covariates="batch") > 0.05
    assert "Each donor's mean enters the model" in heard(adata)


def test_covariates_of_cells_that_donors_cannot_carry_are_named():
    adata = study(0, n_donors=(3, 3), n_genes=8)
    adata.obs["phase"] = np.random.default_rng(0).choice(list("abcde"), adata.n_obs)
    assert pval(adata, covariates="phase") == pytest.approx(pval(adata), rel=0.3)  # its means differ by chance alone
    adata.obs["phase"] = adata.obs["phase"].mask(
        np.arange(adata.n_obs) % 2 == 0, np.array(list("abcdea"))[number(adata)]
    )
    with pytest.warns(eq.DataWarning, match="cannot allow for the donors' differences in 'phase'"):
        found = pval(adata, covariates="phase")
    for level in "bcde":
        adata.obs[level] = within_donors(adata, adata.obs["phase"] == level)
    assert found == pytest.approx(pval(adata, covariates=list("bcde")), rel=1e-4)


@pytest.mark.parametrize("form", ["{}", "{} years", " {}.0", "{},0"])
@pytest.mark.parametrize("argument", ["covariates", "trait"])
def test_numbers_as_text_are_numbers(donors, form, argument):
    settings = {argument: "age"} | ({"groupby": None} if argument == "trait" else {})
    expected = pval(donors, **settings)
    donors.obs["age"] = pd.Categorical(["90+" if age == 90 else form.format(age) for age in AGES[number(donors)]])
    assert pval(donors, **settings) == expected
    assert "'90+' counts as the number in it" in heard(donors)


@pytest.mark.filterwarnings("ignore:.*is taken for a missing label")
@pytest.mark.parametrize("gap", [np.nan, -(2**31), "unknown", "NA"])
@pytest.mark.parametrize("argument", ["covariates", "trait"])
def test_gaps_remove_donors_by_name(donors, gap, argument):
    settings, is_unknown = {argument: "age"} | ({"groupby": None} if argument == "trait" else {}), number(donors) == 4
    expected = pval(donors[~is_unknown].copy(), **settings)
    donors.obs["age"] = [gap if lacks else int(age) for age, lacks in zip(donors.obs["age"], is_unknown, strict=True)]
    assert pval(donors, **settings) == pytest.approx(expected, rel=1e-5)
    assert "no value of 'age'. That removes 1 of the 12 donors: 'd4'" in heard(donors)


def test_a_word_among_numbers_is_named(donors):
    donors.obs["rin"] = np.array(["7.1", "8.4", "9.9", "failed"])[np.arange(donors.n_obs) % 4]
    with pytest.warns(eq.DataWarning, match="'rin' is taken as 4 categories.*'failed'"):
        pval(donors, covariates="rin")


@pytest.mark.parametrize(
    ("name", "is_levels"), [("batch", True), ("seq_run_id", True), ("pmi_donor", False), ("x", False)]
)
def test_codes_are_levels_where_their_name_says_so(donors, name, is_levels):
    donors.obs[name] = codes = number(donors) % 3
    donors.obs["letters"], donors.obs["halves"] = np.array(list("abc"))[codes], codes / 2
    expected = pval(donors, covariates="letters" if is_levels else "halves")
    assert pval(donors, covariates=name) == pytest.approx(expected, rel=1e-5)
    assert ("taken as 3 levels" if is_levels else "enters as a number") in heard(donors)


@pytest.mark.parametrize("form", [pd.Categorical, lambda codes: codes.astype(str)])
def test_codes_with_gaps_stay_levels(donors, form):
    level = number(donors) % 3
    donors.obs["experiment"], donors.obs["letters"] = form(np.array([205, 101, 7])[level]), np.array(list("abc"))[level]
    assert pval(donors, covariates="experiment") == pytest.approx(pval(donors, covariates="letters"), rel=1e-5)


def test_a_covariate_of_cells_that_follows_the_condition_is_named_and_stops_nothing(donors):
    donors.obs["mt"] = 10 * (donors.obs["condition"] == "disease") + np.random.default_rng(0).normal(size=donors.n_obs)
    with pytest.warns(eq.DataWarning, match="cannot allow for the donors' differences in 'mt'"):
        found = pval(donors, covariates="mt")
    donors.obs["mt"] = within_donors(donors, donors.obs["mt"])
    assert found == pytest.approx(pval(donors, covariates="mt"), rel=1e-4)
    assert found != pytest.approx(pval(donors), rel=1e-3)


# Labels


def test_stray_spaces_do_not_split_a_label(donors):
    expected = pval(donors)
    for name in ("donor", "condition"):
        donors.obs[name] = donors.obs[name] + np.where(np.arange(donors.n_obs) % 3, "", " ")
    assert pval(donors) == expected
    assert "'d0 '" in heard(donors)


@pytest.mark.filterwarnings("ignore:No combination")
@pytest.mark.parametrize("name", ["condition", "donor", "kind"])
def test_capitals_that_split_a_label_are_named(donors, name):
    donors.obs["kind"] = "t cell"
    donors.obs[name] = donors.obs[name].mask(np.arange(donors.n_obs) < 20, donors.obs[name].str.upper())
    with pytest.warns(eq.DataWarning, match=f"'{name}'.*differ only in capitals"):
        scanned(donors, splitby="kind")


@pytest.mark.parametrize("text", ["doublet", "Unassigned", "Negative", "d1/d2"])
def test_droplets_of_no_one_donor_are_left_out(donors, text):
    is_mixed = np.arange(donors.n_obs) % 9 == 0
    expected = pval(donors, mask_obs=~is_mixed)
    donors.obs["donor"] = donors.obs["donor"].mask(is_mixed, text)
    assert pval(donors) == expected
    assert f"{text!r} in adata.obs['donor'] is taken for droplets" in heard(donors)


def test_droplets_as_a_group_are_named(counts):
    counts.obs["condition"] = np.tile(["a", "b", "doublet"], 100)
    with pytest.warns(eq.DataWarning, match="'doublet'.*is taken for a group"):
        fit(counts)
    fit(counts, groups=["a", "b"])


@pytest.mark.parametrize("labels", [("ASD", "Control"), ("KO", "WT"), ("COVID", "healthy"), ("LPS", "untreated")])
def test_a_control_that_is_not_the_reference_is_named(counts, labels):
    counts.obs["condition"] = np.repeat(labels, 150)
    with pytest.warns(eq.DataWarning, match=f"reference is {labels[0]!r}.*reference={labels[1]!r}"):
        fit(counts)
    fit(counts, reference=labels[0])


def test_a_mixture_of_cell_types_is_named_but_not_a_finer_division(counts):
    counts.obs["cell_type"], counts.obs["cell_type_fine"] = np.tile(["B", "T"], 150), np.tile(list("abcd"), 75)
    with pytest.warns(eq.DataWarning, match=r"of 2 types in adata.obs\['cell_type'\]"):
        fit(counts)
    with pytest.warns(eq.DataWarning, match="of 2 types"):
        eq.tl.pathway_scan(counts, {"set": GENES}, "condition")
    counts.obs["region"] = np.arange(300) // 2 % 2
    with pytest.warns(eq.DataWarning, match="one 'region' are of 2 types"):
        eq.tl.pathway_scan(counts, {"set": GENES}, "condition", splitby="region")
    fit(counts, mask_obs=counts.obs["cell_type"] == "T")
    eq.tl.pathway_scan(counts, {"set": GENES}, "condition", splitby="cell_type")


@pytest.mark.parametrize("classes", ["technical", "Sex chromosome"])
def test_sex_chromosome_genes_are_a_class(donors, classes):
    donors.var_names = ["XIST", "RPS4Y1", "Ddx3y", *donors.var_names[3:]]
    assert scanned(donors, exclude_genes=classes)["genes"].item() == "G4, G5, G6, G7, G8"
    with pytest.warns(eq.DataWarning, match="'mitocondrial', which is no gene"):
        scanned(donors, exclude_genes=[classes, "mitocondrial"])


# Units that are not independent


def test_libraries_given_as_donors_are_named(donors):
    donors.obs["library"] = donors.obs["donor"] + np.where(np.arange(donors.n_obs) % 2, "_L001", "_L002")
    with pytest.warns(eq.DataWarning, match="splits the donors of .*sample_key='donor'"):
        pval(donors, sample_key="library")
    donors.obs["sample"] = donors.obs["condition"] + donors.obs["donor"]
    pval(donors, sample_key="sample")
    del donors.obs["donor"]
    with pytest.warns(eq.DataWarning, match="'d0_L002', 'd0_L001' .* libraries of one donor"):
        pval(donors, sample_key="library")


@pytest.mark.parametrize("evidence", ["sex", "age"])
def test_labels_reused_for_strangers_are_named(donors, evidence):
    person = number(donors)
    donors.obs["donor"] = person % 6
    donors.obs["sex"] = np.where((person if evidence == "sex" else person % 6) % 4, "F", "M")
    with pytest.warns(eq.DataWarning, match=f"'{evidence}'.*reused for different people"):
        pval(donors)
    donors.obs["sex"], donors.obs["age"] = np.where(person % 2, "F", "M"), AGES[person % 6] + 5 * (person // 6)
    pval(donors)  # a second visit


@pytest.mark.parametrize("transform", [lambda counts: counts.X, lambda counts: np.log1p(normalized(counts))])
def test_copied_cells_are_named(counts, transform):
    adata = with_values(counts, transform(counts))
    with pytest.warns(eq.DataWarning, match="30 cells that are exact copies"):
        fit(ad.concat([adata, adata[::10]], index_unique="-"))


def transcriptome(n_cells=300, seed=0):
    """Sparse counts of 6,000 genes, in cells of 30 types that each have genes of their own."""
    random = np.random.default_rng(seed)
    profiles = np.geomspace(0.01, 3, 6000)[::-1] * random.gamma(1, 1, (30, 6000))
    values = random.poisson(profiles[random.integers(30, size=n_cells)] * random.lognormal(0, 0.4, (n_cells, 1)))
    obs = pd.DataFrame({"condition": np.repeat(["a", "b"], n_cells // 2)}).rename(index=str)
    return ad.AnnData(sparse.csr_matrix(values, dtype="f4"), obs, pd.DataFrame(index=[f"G{k}" for k in range(6000)]))


def test_overlapping_sums_of_cells_are_named_but_separate_ones_are_not():
    cells = transcriptome(1200)
    fit(cells)
    sums = sparse.csr_matrix(sum(np.eye(1200, k=shift) for shift in range(4))) @ cells.X
    fit(with_values(cells, sums)[::4].copy())
    with pytest.warns(eq.DataWarning, match="overlapping metacells"):
        fit(with_values(cells, sums)[::2].copy())


# Whole numbers that are not cells' counts


@pytest.mark.parametrize("columns", [["nCount_RNA", "nCount_SCT"], ["nCount_SCT"], ["nCount_RNA"]])
def test_corrected_counts_are_named(columns):
    adata = transcriptome()
    depth = np.ravel(adata.X.sum(axis=1))
    corrected = np.floor(adata.X.toarray() * np.median(depth) / depth[:, None] + 0.6)
    totals = {"nCount_RNA": depth, "nCount_SCT": corrected.sum(axis=1)}
    adata.obs = adata.obs.assign(**{name: totals[name] for name in columns})
    fit(adata)
    with pytest.warns(eq.DataWarning, match="SCTransform's corrected counts"):
        fit(with_values(adata, corrected), depth_filter=False)


def test_empty_droplets_are_named_until_they_are_filtered():
    cells, droplets = transcriptome(), transcriptome(600, seed=1)
    droplets.X.data = np.random.default_rng(0).binomial(droplets.X.data.astype(int), 0.015).astype("f4")
    adata = ad.concat([cells, droplets], index_unique="-")
    with pytest.warns(eq.DataWarning, match="empty droplets"):
        fit(adata)
    np.testing.assert_array_equal(fit(adata, depth_filter=(500, None)), fit(cells, depth_filter=(500, None)))


@pytest.mark.parametrize("after", [np.asarray, np.log1p])
def test_totals_taken_after_normalizing_are_passed_over(after):
    adata = transcriptome()
    totals, adata = after(normalized(adata, 1e5)).sum(axis=1) * 3, adata[:, :2000].copy()
    expected = fit(adata)
    adata.obs["total_counts"] = totals
    np.testing.assert_array_equal(fit(adata), expected)
    assert "summed after normalizing" in said(adata)
    with pytest.warns(eq.DataWarning, match="summed after normalizing"):
        fit(adata, depth_key="total_counts", depth_filter=False)


def test_counts_without_ambient_rna_keep_their_cells():
    adata = transcriptome()
    adata.X.data -= np.repeat(np.repeat([0.03, 0.1], 150), np.diff(adata.X.indptr)).astype("f4")
    fit(adata)
    assert eq.get.diagnostics(adata)["n_cells"].sum() > 280
    adata.X.data *= 10  # too large for any logarithm, which the search for counts must take quietly
    eq.tl.pathway_scan(adata, {"set": GENES}, "condition", pair_tests="none")


# Results that no longer fit the object


@pytest.mark.parametrize("follow_up", [eq.tl.differential_edges, eq.tl.edge_stability])
@pytest.mark.parametrize("change", ["one donor's group", "swapped names", "joined donors", "mask"])
def test_changed_labels_are_refused(donors, follow_up, change):
    obs = donors.obs
    obs["chosen"] = True
    fit(donors, None, sample_key="donor", mask_obs="chosen")
    if change == "swapped names":
        obs["condition"] = obs["condition"].map({"control": "disease", "disease": "control"})
    else:
        name, value = {"one donor's group": ("condition", "disease"), "joined donors": ("donor", "d1")}.get(
            change, ("chosen", False)
        )
        obs.loc[obs["donor"] == "d0", name] = value
    with pytest.raises(ValueError, match=r"has changed since tl\.eqvar_dag ran"):
        follow_up(donors)


@pytest.mark.parametrize(("name", "gap"), [("condition", None), ("donor", None), ("age", np.nan), ("chosen", False)])
def test_corrections_that_bring_cells_in_are_refused(donors, name, gap):
    donors.obs["chosen"] = True
    right = donors.obs.copy()
    donors.obs.loc[number(donors) == 7, name] = gap
    fit(donors, None, sample_key="donor", mask_obs="chosen", covariates="age")
    eq.tl.differential_edges(donors)
    donors.obs = right
    with pytest.raises(ValueError, match=f"'{name}'. has changed"):
        eq.tl.differential_edges(donors)


def test_new_names_for_the_same_groups_are_no_change(donors):
    fit(donors, None, sample_key="donor")
    expected = eq.get.differential_summary(eq.tl.differential_edges(donors, copy=True))
    donors.obs["condition"] = donors.obs["condition"].str.title()
    del donors.obs["donor"]
    pd.testing.assert_frame_equal(eq.get.differential_summary(eq.tl.differential_edges(donors, copy=True)), expected)


@pytest.mark.filterwarnings("ignore::sc_eqvar.ConvergenceWarning")
@pytest.mark.parametrize("change", ["subset", "labels", "swap", "values"])
def test_networks_that_do_not_repeat_their_row_say_so(donors, change):
    pval(donors)
    if change == "subset":
        donors = donors[number(donors) != 3].copy()
    elif change == "swap":
        donors.obs["condition"] = donors.obs["condition"].map({"control": "disease", "disease": "control"})
    elif change == "labels":
        donors.obs["condition"] = np.where(number(donors) % 2, "control", "disease")
    else:
        donors.X = donors.X[::-1]
    with pytest.warns(eq.DataWarning, match="do not repeat the scan's row"):
        eq.tl.pathway_networks(donors, "all", n_iter=4)
    assert "have changed since the scan" in said(donors)


# Results as they are shown


def test_the_plot_of_a_pair_has_its_source_across_also_in_a_network_of_two():
    values = np.random.default_rng(0).standard_normal((400, 2))
    values[:, 0] += 3 * values[:, 1]
    adata = ad.AnnData(values, pd.DataFrame({"condition": np.tile(["a", "b"], 200)}).rename(index=str))
    fit(adata, None, normalize=False)
    eq.tl.differential_edges(adata)
    cells, _ = eq.pl.edge(adata, "0", "1", show=False)
    assert cells.get_xlabel().startswith("1,")
    np.testing.assert_allclose(cells.collections[0].get_offsets().std(axis=0), [1, 10**0.5], rtol=0.15)


def test_a_high_trait_means_the_same_in_the_fold_changes_and_in_the_plot(donors):
    donors.obs["dose"] = np.array([0] * 8 + [4, 4, 4, 12])[number(donors)]  # the midrange would leave one donor
    is_high, counts = (donors.obs["dose"] > 2).to_numpy(), donors.X.toarray()
    fit(donors, None, None, sample_key="donor", target_sum=1e4)
    eq.tl.differential_edges(donors, trait="dose")
    logs = np.log1p(counts[:, 0] * 1e4 / donors.obs["total_counts"].to_numpy())
    expected = np.log2(np.expm1(logs[is_high].mean()) / np.expm1(logs[~is_high].mean()))
    assert eq.get.differential_genes(donors).set_index("gene")["log2_fold_change"]["G1"] == pytest.approx(expected)
    cells, _ = eq.pl.edge(donors, "G1", "G2", show=False)
    assert [len(points.get_offsets()) for points in cells.collections] == [np.sum(~is_high), np.sum(is_high)]
