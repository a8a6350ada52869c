"""Inputs that pass for something else."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import GENES, fit, normalized, said, whole_counts, with_values

IS_CASE = (np.arange(300) >= 150)[:, None]


@pytest.mark.parametrize(
    ("names", "kinds"),
    [
        (["G1", "tag"], {"feature_types": ("Gene Expression", "Antibody Capture")}),
        (["a", "b"], {"feature_type": ("GEX", "ATAC")}),
        (["chr1:100-900", "CD3_TotalSeqB"], {}),
    ],
)
@pytest.mark.filterwarnings("ignore:Variable names are not unique")
def test_other_features_do_not_count_toward_depth(counts, expected, names, kinds):
    others = np.random.default_rng(0).poisson(np.random.default_rng(1).lognormal(6, 1, (300, 2)))
    var = pd.DataFrame(
        {key: [gene] * 1200 + [other] * 2 for key, (gene, other) in kinds.items()}, [*counts.var_names, *names]
    )
    adata = ad.AnnData(np.hstack([counts.X.toarray(), others]), counts.obs.copy(), var)
    adata.obs["total_counts"] = adata.X.sum(axis=1)
    np.testing.assert_array_equal(fit(adata), expected)
    np.testing.assert_array_equal(fit(adata, None, n_top_genes=9), fit(counts, None, n_top_genes=9))
    one, other = (eq.get.differential_edges(eq.tl.differential_edges(own, copy=True)) for own in (adata, counts))
    pd.testing.assert_frame_equal(one, other)


def test_kinds_of_genes_are_all_genes(counts, expected):
    counts.var["feature_type"] = ["protein_coding", "lncRNA"] * 600
    np.testing.assert_array_equal(fit(counts), expected)


def test_a_few_large_logarithms_are_not_counts(counts):
    logs = np.log2(1 + normalized(counts) * np.random.default_rng(0).uniform(0.7, 1.3, counts.shape))
    logs[:30, 0] = 21.65
    (adata := with_values(counts, logs)).uns["log1p"] = {}
    fit(adata)
    assert adata.uns["eqvar_dag"]["preprocessing"]["transform"] == "used as they are"


def test_square_roots_are_undone(counts):
    np.testing.assert_allclose(
        fit(with_values(counts, normalized(counts) ** 0.5)), fit(counts, target_sum=1e4), atol=1e-6
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: np.log1p(x * np.where(IS_CASE, 100, 1)), "10,000 in 'control' and of 1,000,000 in 'case'"),
        (lambda x: np.where(IS_CASE, x, np.log1p(x)), "base e in 'control', and not logged in 'case'"),
        (lambda x: np.where(IS_CASE, np.log2(1 + x), np.log1p(x)), "base 2 in 'case'"),
        (lambda x: np.round(x / 20) ** 0.5, "square roots of counts"),
    ],
)
def test_values_that_would_mislead_are_refused(counts, change, message):
    with pytest.raises(ValueError, match=message):
        fit(with_values(counts, change(normalized(counts))))


def test_one_donor_with_another_total_is_named(counts):
    counts.obs["donor"] = donor = np.arange(300) % 5
    adata = with_values(counts, np.log1p(normalized(counts) * np.where(donor == 3, 1.2, 1)[:, None]))
    with pytest.warns(eq.DataWarning, match="12,000 in '3 in"):
        fit(adata, sample_key="donor")


def test_scaling_without_centring_is_refused():
    random = np.random.default_rng(0)
    logs = np.log1p(normalized(ad.AnnData(sparse.csr_matrix(random.poisson(np.geomspace(0.03, 5, 1200), (300, 1200))))))
    with pytest.raises(ValueError, match="scaled without centring"):
        fit(with_values(whole_counts(), logs / logs.std(axis=0)))


@pytest.mark.parametrize("transform", [np.log1p, np.asarray])
def test_smoothing_gives_a_warning(counts, transform):
    values = transform(normalized(counts))
    adata = with_values(counts, sum(np.roll(values, shift, axis=0) for shift in range(15)) / 15)
    adata.uns["log1p"] = {}
    with pytest.warns(eq.DataWarning, match="smoothing, imputation"):
        fit(adata)


def test_zeros_of_an_outer_join_are_named_but_those_of_one_sex_are_not(counts):
    counts.obs["donor"], dense = np.arange(300) % 3, counts.X.toarray()
    dense[::3, 2] = 0
    with pytest.warns(eq.DataWarning, match="only zeros for 'G3' in all cells of '0 in control', '0 in case'"):
        fit(adata := with_values(counts, dense), sample_key="donor")
    adata.var_names = [name if name != "G3" else "XIST" for name in adata.var_names]
    fit(adata, [*GENES, "XIST"], sample_key="donor")


@pytest.mark.parametrize("reads", [4, 30])
def test_reads_are_told_from_molecules(counts, reads):
    counts.X.data += np.random.default_rng(0).negative_binomial(counts.X.data, 1 / reads)
    with pytest.warns(eq.DataWarning, match="reads and not UMIs"):
        fit(counts)
    assert counts.uns["eqvar_dag"]["preprocessing"]["noise_factor"] == pytest.approx(2 * reads - 1, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kang2018_ifnb", "velmeshev2019_asd_pfc", "trem2ko_microglia", "papalexi2021"])
def test_real_data_raises_no_alarm(real_data, name):
    adata = ad.read_h5ad(real_data / f"{name}.h5ad")
    # A mixture of types, or cases as the reference, would be a true alarm.
    types = adata.obs.get("cell_type")
    adata = (adata[::3] if types is None else adata[types == types.mode()[0]]).copy()
    settings = {"groupby": None, "n_iter": 4, "n_top_genes": 150} | (
        {"sample_key": "donor", "groupby": "condition"} if "donor" in adata.obs else {}
    )
    if name.startswith("velmeshev"):
        settings["reference"] = "Control"
    adata.obs["total_counts"] = adata.obs.get("total_counts", np.ravel(adata.X.sum(axis=1)))
    logged = sparse.csr_matrix(sparse.diags(1e4 / np.ravel(adata.X.sum(axis=1))) @ adata.X).log1p()
    for values, kind in ((adata.X, "counts"), (logged, "log-transformed values")):
        fit(own := with_values(adata, values), None, **settings)  # any warning fails a test
        assert own.uns["eqvar_dag"]["preprocessing"]["values"] == kind


@pytest.mark.parametrize("text", ["NA", "nan", "<NA>"])
def test_text_for_a_gap_is_no_label(counts, text):
    counts.obs["condition"] = [text] * 20 + ["a", "b"] * 140
    counts.obs["donor"] = ["x", "x", "y", "y", text] * 60
    with pytest.warns(eq.DataWarning, match="is taken for a missing label"):
        fit(counts, sample_key="donor")
    kept = eq.get.cells(counts).query("status == 'kept'")
    assert (set(kept["group"]), set(kept["sample"])) == ({"a", "b"}, {"x", "y"})
    assert len(fit(counts, groups=[text, "a"], depth_filter=False)) == 2


@pytest.mark.parametrize(("argument", "limit"), [("groupby", "100"), ("sample_key", "2,500"), ("covariates", "2,500")])
def test_too_many_labels_are_refused_by_column(argument, limit):
    adata = eq.datasets.simulate_case_control(1300, 8, n_removed=0)
    adata.obs["barcode"] = adata.obs_names
    with pytest.raises(ValueError, match=f"'barcode'.*2,600 different labels.*limit is {limit}"):
        fit(adata, **{argument: "barcode"})


@pytest.mark.parametrize(
    "table",
    [
        {"Target": ["G2"], "Source": ["G1"]},
        {"importance": [1], "TF": ["G1"], "target": ["G2"]},
        {"to": ["G2"], "x": ["G1"]},
    ],
)
def test_forbidden_edges_go_by_their_headers(counts, table):
    fit(counts, forbidden_edges=pd.DataFrame(table))
    assert counts.uns["eqvar_dag"]["params"]["forbidden_edges"].tolist() == [["G1", "G2"]]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("HLA-DRA", "HLA.DRA"),
        ("B2M", "GRCh38_B2M"),
        ("B2m", "mm10___B2m"),
        ("B2M", "B2M_ENSG00000166710"),
        ("ENSG00000166710", "B2M_ENSG00000166710"),
        ("ENSG00000166710", "ENSG00000166710.18"),
        ("ENSG00000166710.4", "ENSG00000166710"),
    ],
)
def test_other_spellings_are_matched(counts, theirs, ours):
    counts.var_names = [ours, *counts.var_names[1:]]
    fit(counts, [theirs, *GENES[1:]])
    assert ours in eq.get.positions(counts).index
    assert f"{theirs} as {ours}" in said(counts)


def test_a_spelling_with_two_meanings_is_left_out(counts):
    counts.var_names = ["hg19_B2M", "mm10_B2m", *counts.var_names[2:]]
    assert fit(counts, ["B2M", *GENES[2:]]).shape[1] == 6
    assert "'B2M': each could be several columns" in said(counts)


def test_aliases_work_both_ways_where_they_have_one_meaning(counts):
    table = pd.DataFrame({"symbol": ["NEW1", "G2", "G3", "G4"], "prev_symbol": ["G1", "OLD2|X", None, ""]})
    table["alias_symbol"] = ["", "", "BOTH, X", "BOTH"]
    fit(counts, ["NEW1", "X", "BOTH", "G5", "G6"], gene_aliases=table)
    assert list(eq.get.positions(counts).index) == ["G1", "G2", "G5", "G6"]
    eq.tl.pathway_scan(counts, {"s": ["OLD", *GENES[1:]]}, "condition", gene_aliases={"OLD": "G1"})
    eq.tl.pathway_networks(counts, "s")
    assert list(eq.get.positions(counts).index) == GENES


def test_the_true_cause_of_a_missing_gene_is_given(counts):
    counts.raw = ad.AnnData(counts.X.copy())
    with pytest.raises(ValueError, match=r"names in adata\.raw\.var are numbers"):
        fit(counts, use_raw=True)
    counts.var["feature_is_filtered"] = counts.var_names == "G2"
    with pytest.warns(eq.DataWarning, match="'G2' are all zeros.*use_raw=True"):
        fit(counts)


def test_a_gene_of_one_group_is_named(counts):
    dense = counts.X.toarray()
    dense[3:150, 1] = 0
    fit(adata := with_values(counts, dense))
    assert "expressed in 'case' and hardly in another group: 'G2'" in said(adata)


def test_technical_genes_are_flagged_and_can_be_excluded():
    adata = eq.datasets.simulate_case_control(800, 12, n_removed=0)
    adata.var_names = [
        "MT-CO1",
        "mt-Nd1",
        "RPL13A",
        "Rps27",
        "HBB",
        "MALAT1_ENSG00000251562",
        "RPS6KA1",
        "HBEGF",
        "MTOR",
        "RPLP0",
        "NEAT1",
        "Hba-a1",
    ]
    fit(adata, None)
    assert "Technical genes lead the links" in said(adata)
    fit(adata, None, exclude_genes="technical")
    assert list(eq.get.positions(adata).index) == ["HBEGF", "MTOR", "RPS6KA1"]
    eq.tl.pathway_scan(adata, {"s": adata.var_names}, "condition", exclude_genes=["ribosomal", "malat1"])
    assert eq.get.pathway_scan(adata)["n_genes"].item() == 8
