import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sc_eqvar as eq
from tests.helpers import fit, said


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["AD/early", "b"], ["AD/early", "b"]),
        ([2, 10], ["2", "10"]),
        ([0.0, 1.0], ["0", "1"]),
        ([False, True], ["False", "True"]),
        (pd.Categorical(["z", "a"], ["unused", "z", "a"]), ["z", "a"]),
    ],
)
def test_groups_of_any_type(counts, expected, labels, names):
    counts.obs["condition"] = pd.Series(labels).repeat(150).array
    np.testing.assert_array_equal(fit(counts), expected)
    assert list(eq.get.diagnostics(counts).index) == names
    np.testing.assert_array_equal(eq.get.edge_probabilities(counts, labels[1]), expected[1])


def test_unlabelled_cells_are_left_out_and_counted(counts):
    counts.obs["condition"] = np.r_[[np.nan] * 12, np.arange(288) % 3]
    assert len(fit(counts, reference=2)) == 3
    assert list(eq.get.diagnostics(counts).index) == ["2", "0", "1"]
    assert "12 with no label in 'condition'" in said(counts)
    assert len(fit(counts, groups=[1, 0])) == 2
    assert eq.get.cells(counts)["status"].value_counts()["a label not in `groups`"] == 96


def test_no_groupby_gives_one_network(counts):
    fit(counts, groupby=None)
    assert eq.get.diagnostics(counts)["n_cells"].to_dict() == {"all": 300}
    assert eq.get.edge_probabilities(counts).shape == (8, 8)


def test_masks_of_any_form(counts):
    counts.obs["chosen"] = mask = np.arange(300) % 3 > 0
    expected = fit(counts[mask].copy())
    nullable = counts.obs["chosen"].astype("boolean").where(mask)
    for same in (mask, list(mask), "chosen", counts.obs["chosen"][::-1], nullable):
        np.testing.assert_array_equal(fit(counts, mask_obs=same), expected)


def test_the_depth_filter_keeps_the_shared_range(counts):
    dense = counts.X.toarray()
    dense[160:164] = np.where(dense[160:164] > 0, 3, 0) * (np.arange(1200) < 400)
    dense[170] = 0
    counts.X = dense
    totals, medians = dense.sum(axis=1), np.array([np.median(row[row > 0]) if row.any() else 0 for row in dense])
    kept = totals > 0
    for measure in (totals, medians):
        one, other = measure[:150], np.delete(measure[150:], 20)
        kept &= (measure >= max(one.min(), other.min())) & (measure <= min(one.max(), other.max()))
    fit(counts)
    status = eq.get.cells(counts)["status"]
    np.testing.assert_array_equal(status == "kept", kept)
    assert status[170] == "no counts"
    assert status.str.startswith("median count").any()
    fit(counts, depth_filter=(300, 600))
    np.testing.assert_array_equal(eq.get.cells(counts)["status"] == "kept", (totals >= 300) & (totals <= 600))


def test_an_absent_group_is_named(counts):
    with pytest.raises(ValueError, match=r"'case' has 0 among those selected.*mask_obs"):
        fit(counts, mask_obs=np.arange(300) < 150)


@pytest.mark.filterwarnings("ignore:.*reads and not UMIs")
def test_a_group_emptied_by_the_depth_filter_is_named(counts):
    counts.X = sparse.diags(np.where(np.arange(300) >= 153, 40.0, 1)).tocsr() @ counts.X
    with pytest.raises(ValueError, match=r"'case' has 3 .*147 with depth outside.*depth_filter=False"):
        fit(counts)
    assert not counts.uns


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groupby": "conditions"}, "The columns are: 'condition'"),
        ({"groups": ["control", "cases"]}, "`groups` names 'cases', but the groups are 'control', 'case'"),
        ({"reference": "ctrl"}, "`reference` names 'ctrl'"),
        ({"mask_obs": np.arange(300)}, "True or False for each of the 300 cells"),
        ({"mask_obs": np.zeros(300, bool)}, "selects no cell"),
        ({"sample_key": "condition"}, "must differ"),
        ({"sample_key": "name"}, "labels that many cells share"),
        ({"covariates": "age"}, "`covariates` must name a column"),
        ({"depth_filter": (9, 1)}, r"\(low, high\)"),
        ({"layer": "counts"}, "no layer 'counts'"),
        ({"use_raw": True}, "`adata.raw` is empty"),
        ({"normalize": "yes"}, "'auto', True or False"),
        ({"min_detection": 10}, "at most 1"),
        ({"genes": {"set": ["G1"]}}, "one list of genes"),
        ({"genes": "G1"}, "at least two genes"),
        ({"c0": -1}, "`c0` must be"),
        ({"method": "pc"}, "`method` must be"),
        ({"init": ["G1"]}, "`init` must list every gene"),
        ({"key_added": "a/b"}, "without slashes"),
        ({"regulators": ["NOPE"]}, "None of the `regulators`"),
        ({"regulators": ["B1"]}, "rule out every edge"),
        ({"forbidden_edges": ("G1", "G2")}, "must be pairs of genes"),
    ],
)
def test_bad_arguments_are_named_before_sampling(counts, settings, message, monkeypatch):
    monkeypatch.delattr("sc_eqvar.dag._sampler.Chain")
    counts.obs["name"] = counts.obs_names
    with pytest.raises(ValueError, match=message):
        fit(counts, **settings)
    assert not counts.uns
