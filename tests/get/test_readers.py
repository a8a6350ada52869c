import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from tests.helpers import fit


@pytest.fixture
def by_hand(counts):
    """Three genes. The control's edges form a cycle, and one of the case's has an unsure direction."""
    fit(counts, ["G1", "G2", "G3"])
    stored = counts.uns["eqvar_dag"]
    stored["edge_probabilities"] = np.array(
        [[[0, 0.9, 0], [0, 0, 0.7], [0.6, 0.2, 0]], [[0, 0.8, 0], [0, 0, 0.4], [0, 0.45, 0]]]
    )
    stored["variances"] = np.array([[1.0, 2, 3]] * 2)
    return counts


def test_edges_separate_link_from_direction(by_hand):
    table = eq.get.edges(by_hand, "control")
    assert (table["source"] + table["target"]).tolist() == ["G1G2", "G2G3", "G3G1"]
    np.testing.assert_allclose(table["link_probability"], [0.9, 0.9, 0.6])
    np.testing.assert_allclose(table["direction_probability"], [1, 7 / 9, 1])
    assert eq.get.edge_probabilities(by_hand, "control").loc["G3", "G1"] == 0.6
    assert len(eq.get.edges(by_hand, "case")) == 1
    assert eq.get.edges(by_hand, "case", directed=False)["source"].tolist() == ["G1", "G3"]
    assert eq.get.diagnostics(by_hand)["share_following_variance"].tolist() == [2 / 3, 1]
    assert list(eq.get.edges(by_hand, cutoff=1)) == list(table)


def test_the_cutoff_curve_counts_as_the_paper_does(by_hand):
    curve = eq.get.cutoff_curve(by_hand, cutoffs=[0.42, 0.5, 0.85])
    counts = curve[["n_reference", "n_group", "n_shared", "n_same_direction"]].to_numpy()
    np.testing.assert_array_equal(counts, [[3, 2, 2, 1], [3, 1, 1, 1], [1, 0, 0, 0]])


def test_shared_edges_are_classed(by_hand):
    assert eq.get.shared_edges(by_hand)["kind"].tolist() == ["shared", "reversed", "reference only"]
    assert eq.get.shared_edges(by_hand, reference="case")["kind"].tolist() == ["shared", "reversed", "group only"]


def test_the_best_graph_has_no_cycle(by_hand, analysed):
    assert not nx.is_directed_acyclic_graph(eq.get.graph(by_hand, "control"))
    best, stored = eq.get.graph(analysed, "case", best=True), analysed.uns["eqvar_dag"]
    assert nx.is_directed_acyclic_graph(best)
    np.testing.assert_array_equal(nx.to_numpy_array(best), stored["best_weights"][1])


def test_changing_a_table_leaves_the_result_alone(analysed):
    adata = analysed.copy()
    for reader in (eq.get.pathway_scan, eq.get.traces, eq.get.differential_summary, eq.get.positions):
        table, before = reader(adata), reader(adata).copy()
        table.iloc[0, -1] = table.iloc[-1, -1] * 2
        pd.testing.assert_frame_equal(reader(adata), before)


def test_mistakes_are_named(counts):
    with pytest.raises(ValueError, match=r"Run sc_eqvar\.tl\.eqvar_dag first"):
        eq.get.edges(counts)
    fit(counts, key_added="mine")
    with pytest.raises(ValueError, match="pass one of these as `key`: 'mine'"):
        eq.get.edges(counts)
    with pytest.raises(ValueError, match="Say which `group`: one of 'control', 'case'"):
        eq.get.graph(counts, key="mine")
    with pytest.raises(ValueError, match="'control' is the reference"):
        eq.get.shared_edges(counts, "control", key="mine")
