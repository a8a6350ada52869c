"""A stored result, tested in a second cohort."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sc_eqvar as eq
from sc_eqvar._replication.table import replication_table
from tests.helpers import run, said, saved_and_read
from tests.trials.crossed import crossed_study
from tests.trials.joint import GENES, planted
from tests.trials.replication import link_statuses, state_replicates
from tests.trials.three_kinds import SETS, scan, study

CHANGES = "spread", "wiring", "level"


def statuses(adata, column="status"):
    return eq.get.replication(adata).set_index("name")[column].to_dict()


def without_matrix(adata, folder):
    return saved_and_read(ad.AnnData(uns=adata.uns), folder / "result.h5ad")


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    adata = study(*CHANGES, genes_seed=0)
    adata.obs["cell_type"] = "T"
    scan(adata, splitby="cell_type")
    return without_matrix(adata, tmp_path_factory.mktemp("scan"))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    eq.tl.compare_networks(adata := planted(), GENES, "condition", sample_key="donor")
    return without_matrix(adata, tmp_path_factory.mktemp("networks"))


def second(*changes):
    """With other names for everything, in another order, at less depth, and without a tenth of the genes."""
    adata = study(*changes, "shallow", seed=1, genes_seed=0)
    obs = {"status": adata.obs["condition"].map({"control": "z", "disease": "a"}), "person": adata.obs["donor"]}
    adata.obs = pd.DataFrame(obs).assign(kind="T cell", total_counts=adata.obs["total_counts"])
    adata.var_names = adata.var_names.str.lower()
    return adata[:, np.arange(500) % 10 != 9][:, ::-1].copy()


ITS_NAMES = {"groupby": "status", "sample_key": "person", "splitby": "kind"}
ITS_NAMES |= {"labels": {"control": "z", "disease": "a", "T": "T cell"}}


def test_each_direction_is_adjusted_over_these_tests_alone():
    sizes = [(1, 1, 0.02), (1, -1, 0.002), (-1, -1, 0.5), (1, np.nan, np.nan)]
    table = replication_table([dict(zip(["effect", "other_effect", "pval"], one, strict=True)) for one in sizes], 0.05)
    np.testing.assert_allclose(table["pval"], [0.01, 0.999, 0.25, np.nan])
    np.testing.assert_allclose(table["pval_adj"][:3], stats.false_discovery_control([0.01, 0.999, 0.25]))
    assert table["status"].tolist() == ["replicated", "contradicted", "not found", "untestable"]


def test_a_scan_replicates_in_a_backed_cohort_with_other_names(scanned, tmp_path):
    saved_and_read(second(*CHANGES), tmp_path / "other.h5ad")
    with eq.io.open_anndata(tmp_path / "other.h5ad") as other:
        adata = eq.tl.replicate(scanned, other, copy=True, **ITS_NAMES)
    assert "replicate" not in scanned.uns["pathway_scan"]
    table = eq.get.replication(saved_and_read(adata, tmp_path / "again.zarr")).set_index("kind")
    rows = table[(table["name"] != "A") | (table.index != "level")]  # a wider state raises its level a little
    assert rows["status"].to_dict() == dict.fromkeys(["level", "state", "wiring"], "replicated")
    assert rows["other_effect"][["level", "state"]].tolist() == pytest.approx([1, np.log2(1.8)], abs=0.25)
    assert "Of 1 finding of state, 1 replicated" in said(adata, "pathway_scan")


def test_what_is_absent_is_not_found_with_an_interval_and_the_opposite_is_contradicted(scanned):
    table = eq.get.replication(eq.tl.replicate(scanned, second(), copy=True, **ITS_NAMES)).set_index("name")
    assert set(table["status"]) <= {"not found", "untestable"}
    assert -0.2 < table["other_low"]["C"] < table["other_high"]["C"] < 0.2
    swapped = ITS_NAMES | {"labels": {"control": "a", "disease": "z", "T": "T cell"}}
    table = eq.get.replication(eq.tl.replicate(scanned, second(*CHANGES), copy=True, **swapped))
    assert set(table.query("kind == 'state' or name == 'C'")["status"]) == {"contradicted"}


def test_a_state_is_carried_over_by_its_weights():
    """In the very same cells it has the scores, and so the mean and nearly the spread, that it had."""
    eq.tl.cell_states(adata := study("spread"), "condition", sample_key="donor")
    eq.tl.replicate(adata, adata)
    (row,) = eq.get.replication(adata).itertuples()
    assert row.other_effect == pytest.approx(row.effect, abs=0.02)
    assert [state_replicates(1, "spread"), state_replicates(1)] == [1, 0]


def test_what_cannot_be_tested_says_why(scanned):
    with pytest.raises(ValueError, match="Name its own with `groupby`"):
        eq.tl.replicate(scanned, second(), copy=True)
    with pytest.warns(eq.DataWarning, match="has no 'T', but 'T cell'"):
        adata = eq.tl.replicate(scanned, second(), copy=True, **ITS_NAMES | {"labels": None})
    assert set(statuses(adata).values()) == {"untestable"}
    other = second(*CHANGES)
    adata = eq.tl.replicate(
        scanned, other[:, ~other.var_names.str.upper().isin(SETS["C"][3:])].copy(), copy=True, **ITS_NAMES
    )
    assert statuses(adata, "reason")["C"] == "The second cohort has only 3 of its 20 genes."
    with pytest.warns(eq.DataWarning, match="Too few donors"):
        eq.tl.replicate(scanned, other, mask_obs=other.obs["person"] > 3, copy=True, **ITS_NAMES)


def by_pair(adata):
    table = eq.get.replication(adata)
    pairs = ["".join(sorted(ends)) for ends in zip(table["source"], table["target"], strict=True)]
    return table.set_axis(pd.Index(pairs) + np.where(table["measure"] == "weight", "", " differs"))


def test_links_and_their_differences_replicate(compared):
    other = planted(seed=5, groups=("healthy", "sick"))
    other.X[:, GENES.index("D")] = np.random.default_rng(0).poisson(other.obs["total_counts"] / 1700)
    adata = eq.tl.replicate(
        compared, other[:, other.var_names != "G"].copy(), labels={"control": "healthy", "case": "sick"}, copy=True
    )
    table = by_pair(adata)
    assert set(table["status"][["AB", "BC", "JK", "EF differs", "HI differs"]]) == {"replicated"}
    assert table["status"][["AD", "FG"]].tolist() == ["not found", "untestable"]
    assert table["reason"]["FG"] == "G is not in the second cohort."
    assert table["other_effect"]["BC"] == pytest.approx(table["effect"]["BC"], abs=0.1)

    unmatched = by_pair(eq.tl.replicate(compared, other, copy=True))
    assert unmatched["status"][["AB", "EF differs"]].tolist() == ["replicated", "untestable"]


def test_a_link_is_tested_given_its_parents_and_within_groups():
    """In the second cohort, X and Y share only the parent P and a shift between groups."""

    def cohort(slope, shift, seed):
        random, group = np.random.default_rng(seed), np.repeat([0, 1], 500)
        values = random.standard_normal((1000, 3))
        values[:, 1] += 0.8 * values[:, 0] + shift * group
        values[:, 2] += 0.8 * values[:, 0] + slope * values[:, 1] + shift * group
        obs = pd.DataFrame({"condition": group.astype(str)}).rename(index=str)
        return ad.AnnData(values, obs, pd.DataFrame(index=list("PXY")))

    def as_counts(adata):
        counts = np.random.default_rng(0).poisson(300 * np.exp(0.3 * adata.X))
        return ad.AnnData(
            sparse.csr_matrix(counts, dtype="f4"), adata.obs.assign(total_counts=100_000 + np.arange(1000)), adata.var
        )

    eq.tl.eqvar_dag(adata := as_counts(cohort(0.6, 0, 0)), list("PXY"), "condition", joint=True, depth_filter=False)
    eq.tl.replicate(adata, as_counts(cohort(0, 2, 1)))
    assert by_pair(adata)["status"].to_dict() == {"PX": "replicated", "PY": "replicated", "XY": "not found"}


def test_an_interaction_and_a_trait_replicate():
    scan(adata := crossed_study(0, ("level",), ()), interaction="genotype")
    eq.tl.replicate(adata, crossed_study(1, ("level",), ()))
    assert statuses(adata)["C"] == "replicated"
    cohorts = [study("level", seed=seed) for seed in (0, 1)]
    for cohort, name in zip(cohorts, ("dose", "amount"), strict=True):
        cohort.obs[name] = cohort.obs["donor"] // 3
    scan(cohorts[0], groupby=None, trait="dose")
    eq.tl.replicate(*cohorts, trait="amount")
    assert statuses(cohorts[0])["C"] == "replicated"


def test_the_plot_the_report_and_the_command(scanned, tmp_path):
    saved_and_read(scanned.copy(), tmp_path / "result.h5ad")
    saved_and_read(second(*CHANGES), tmp_path / "other.h5ad")
    flags = "--groupby status --sample-key person --splitby kind --label control=z --label disease=a --figures svg"
    assert (
        run(
            "replicate",
            tmp_path,
            tmp_path / "other.h5ad",
            *flags.split(),
            "--label",
            "T=T cell",
            "-o",
            tmp_path / "out",
        )
        == 0
    )
    adata, expected = (
        ad.read_h5ad(tmp_path / "out" / "result.h5ad"),
        eq.tl.replicate(scanned, second(*CHANGES), copy=True, **ITS_NAMES),
    )
    pd.testing.assert_frame_equal(table := eq.get.replication(adata), eq.get.replication(expected))
    assert pd.read_csv(tmp_path / "out" / "replication.csv")["status"].tolist() == table["status"].tolist()
    assert "In a second cohort: of 1 finding of state, 1 replicated" in (tmp_path / "out" / "report.html").read_text()
    axes = eq.pl.replication(adata, show=False)
    drawn = np.vstack([dots.get_offsets() for ax in axes for dots in ax.collections[1::2]])
    np.testing.assert_allclose(np.sort(drawn, axis=0), np.sort(table[["effect", "other_effect"]].dropna(), axis=0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sc_eqvar.DataWarning")
def test_kangs_links_come_back_in_lees_monocytes(monocytes, hallmark, real_data):
    lee = ad.read_h5ad(real_data / "lee2020_covid.h5ad")
    found = link_statuses(
        0,
        monocytes.copy(),
        lee[lee.obs["cell_type"] == "CD14 Mono"].copy(),
        hallmark["HALLMARK_TNFA_SIGNALING_VIA_NFKB"],
    )
    as_it_is, shuffled = (found == "replicated").mean()
    assert shuffled <= 0.1 < 0.3 < as_it_is
