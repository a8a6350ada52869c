"""Joint fits, the verdict on each link, and what is made of them."""

import logging
from pathlib import Path

import anndata as ad
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sc_eqvar as eq
from sc_eqvar._networks.links import _sum_influences
from tests.helpers import fit, pairs_of, run, said, saved_and_read
from tests.trials import three_kinds
from tests.trials.joint import GENES, null_verdicts, planted, scored, two_networks


def by_pair(table):
    return table.set_axis(["".join(sorted(ends)) for ends in zip(table["source"], table["target"], strict=True)])


@pytest.fixture(scope="module")
def compared():
    adata = planted()
    adata.var = adata.var.assign(chromosome=["1", "1", "1", *"23456789", None], start=[1e6, 1.4e6, 3e6, *[1e6] * 9])
    eq.tl.compare_networks(adata, GENES, "condition", sample_key="donor")
    return adata


def test_each_planted_link_gets_its_verdict(compared):
    table = by_pair(eq.get.shared_edges(compared))
    expected = dict.fromkeys(["AB", "BC", "AD", "FG"], "both") | {"EF": "differs", "HI": "differs", "JK": "gene off"}
    assert table["verdict"][list(expected)].to_dict() == expected
    assert table["change"][["EF", "HI"]].tolist() == ["lost", "sign change"]
    assert set(table.index[table["is_direct"]]) == set(expected)
    assert table.loc["BC", "ci_high_reference"] < 0 < table.loc["AB", "ci_low_group"]
    assert table.loc["BC", ["n_donors_group", "n_agreeing_group", "n_agreeing_reference"]].tolist() == [6, 6, 6]
    assert np.isnan(table.loc["JK", "weight_reference"])
    assert table.loc["JK", "confirmed_group"]
    assert "JK" in by_pair(eq.get.edges(compared, "case", directed=False)).index
    assert "JK" not in by_pair(eq.get.edges(compared, "control", directed=False)).index


def test_the_log_is_short_and_its_last_sentence_counts_the_table(caplog):
    adata = planted(seed=1)
    with caplog.at_level(logging.INFO, "sc_eqvar"):
        eq.tl.compare_networks(adata, GENES, "condition", sample_key="donor")
    lines = [record.getMessage() for record in caplog.records if record.levelno == logging.INFO]
    table = eq.get.shared_edges(adata).query("kind == 'joint'")
    counts, n_cells = table["verdict"].value_counts(), eq.get.diagnostics(adata)["n_cells"].sum()
    assert len(lines) <= 6
    assert lines[-1].startswith(
        f"Among 12 genes in {n_cells:,} cells from 12 donors, we found {len(table)} links, of which {counts['both']} "
        f"were confirmed in both control and case, {counts['differs']} were found to differ between them at a false "
        "discovery rate of 5%"
    )
    assert "1 involved a gene that is off" in lines[-1]
    assert "Cell states were not taken out" in said(adata)


def test_weights_and_intervals_equal_plain_regressions():
    random = np.random.default_rng(0)
    X = random.standard_normal((600, 4))
    X[:, 2] += 0.8 * X[:, 0] - 0.7 * X[:, 1]
    X[:, 3] = 0.9 * X[:, 2] + X[:, 3] * np.abs(X[:, 2]) / 1.4  # errors of unequal size, which only a sandwich sees
    obs = pd.DataFrame({"condition": np.repeat(["a", "b"], 300)}).rename(index=str)
    fit(adata := ad.AnnData(X, obs), None, normalize=False, joint=True, n_iter=2000)
    table = eq.get.shared_edges(adata)
    assert pairs_of(table) == {frozenset(pair) for pair in ("02", "12", "23")}
    for side, cells in (("reference", X[:300]), ("group", X[300:])):
        for link in table.to_dict("records"):
            others = table["source"][(table["target"] == link["target"]) & (table["source"] != link["source"])]
            design = np.column_stack([cells[:, [int(link["source"]), *map(int, others)]], np.ones(300)])
            response, solver = cells[:, int(link["target"])], np.linalg.pinv(design)
            residuals, df = response - design @ solver @ response, 300 - design.shape[1]
            sandwich, classical = (
                np.sum((solver[0] * residuals) ** 2) * 300,
                solver[0] @ solver[0] * residuals @ residuals,
            )
            assert link[f"weight_{side}"] == pytest.approx(solver[0] @ response)
            margin = link[f"ci_high_{side}"] - link[f"weight_{side}"]
            assert margin == pytest.approx(1.96 * np.sqrt(max(sandwich, classical) / df), rel=1e-4)


def test_influences_with_counting_noise_equal_the_plain_formula():
    random, genes = np.random.default_rng(0), np.array([[3, 0, 2]])
    values, noise = random.normal(size=(4, 50)).astype(np.float32), random.random((4, 50), np.float32)
    of_source, slopes, of_noise = factors = np.array([[0.5, -0.2], [0.7, 0.3], [0, -0.06]], np.float32)
    squares, of_donors, scratch = np.empty(1), np.empty((1, 1)), np.empty((2, 50), np.float32)
    _sum_influences(values, noise, genes, factors[None], np.array([[10, 30]]), scratch, squares, of_donors)
    source = of_source @ values[[0, 2]]
    influence = source * (values[3] - slopes @ values[[0, 2]]) + of_noise @ noise[[0, 2]]
    assert squares[0] == pytest.approx(influence @ influence, rel=1e-5)
    share = source[10:30] @ source[10:30] / of_source[0]
    assert of_donors[0, 0] == pytest.approx(influence[10:30].sum() + slopes[0] * share, rel=1e-4)


def test_a_link_that_counting_noise_makes_is_not_direct():
    """In the chain A, B, C, the few counts of B cannot account for what A and C share."""
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.5, (6000, 3)).cumsum(axis=1)
    counts = random.poisson(np.exp(logs) * [20, 1.5, 20])
    obs = {"condition": np.repeat(["a", "b"], 3000), "total_counts": random.poisson(20_000, 6000)}
    adata = ad.AnnData(counts.astype("f4"), pd.DataFrame(obs).rename(index=str), pd.DataFrame(index=list("ABC")))
    fit(adata, list("ABC"), joint=True, depth_filter=False)
    assert by_pair(eq.get.shared_edges(adata))["is_direct"].to_dict() == {"AB": True, "BC": True, "AC": False}


def test_separate_fits_get_verdicts_and_a_link_found_in_one_alone_can_be_in_both():
    adata, (first, second) = two_networks(0, (500, 500), (0.5, 10))
    fit(adata, adata.var_names, n_iter=2000)
    alone = eq.get.shared_edges(adata).query("kind in ('reference only', 'group only') and verdict == 'both'")
    assert len(pairs_of(alone) & first & second) >= 5
    assert not pairs_of(alone) & (first ^ second)


@pytest.mark.parametrize(("n_cells", "depth"), [((400, 400), 1), ((700, 200), 1), ((400, 400), 4)])
def test_a_joint_fit_shares_more_true_links_than_separate_ones(n_cells, depth):
    runs = [
        [scored(*two_networks(seed, n_cells, (0.5, 10), depth), joint=joint) for seed in range(3)]
        for joint in (True, False)
    ]
    joint, separate = ({name: np.divide(*np.sum([one[name] for one in of], axis=0)) for name in of[0]} for of in runs)
    assert joint["shared links that are `both`"] > 1.3 * separate["shared links in both networks"]
    assert joint["direct links that are true"] > 0.8


def test_three_groups_regulators_and_another_reference():
    adata = planted(groups=("control", "mild", "severe"))
    fit(adata, GENES, joint=True, sample_key="donor", regulators=list("ABEFHJ"), n_iter=2000)
    eq.tl.differential_edges(adata)
    table = by_pair(eq.get.shared_edges(adata))
    assert set(table["source"]) <= set("ABEFHJ")
    assert table.loc["EF"].set_index("group")["verdict"].to_dict() == {"mild": "differs", "severe": "differs"}
    between = by_pair(eq.get.shared_edges(adata, "severe", reference="mild"))
    assert between["verdict"][["HI", "JK", "EF"]].tolist() == ["both", "both", "undecided"]
    assert by_pair(eq.get.shared_edges(adata, "control", reference="mild"))["change"]["EF"] == "gained"


def test_with_one_group_joint_changes_nothing(counts):
    np.testing.assert_array_equal(fit(counts, groupby=None, joint=True), fit(counts, groupby=None))


def test_a_pair_that_differs_is_listed_whatever_the_cutoff(compared):
    table = by_pair(eq.get.shared_edges(compared, cutoff=1))
    assert pairs_of(table) == pairs_of(eq.get.differential_edges(compared, significant_only=True))
    assert (set(table["kind"]), set(table["verdict"])) == ({"neither"}, {"differs"})


def test_links_of_a_state_are_taken_out():
    adata, genes = three_kinds.study(), three_kinds.SETS["A"] + three_kinds.SETS["B"]
    eq.tl.compare_networks(adata, genes, "condition", sample_key="donor", n_states=0)
    assert len(eq.get.shared_edges(adata)) > 15
    eq.tl.compare_networks(adata, genes, "condition", sample_key="donor")
    assert len(eq.get.shared_edges(adata)) <= 1
    assert " beyond 2 cell states" in said(adata)


def test_too_few_donors_leave_the_links_standing():
    adata = planted()
    adata.obs["donor"] = adata.obs["condition"]
    with pytest.warns(eq.DataWarning):
        eq.tl.compare_networks(adata, GENES, "condition", sample_key="donor")
    assert by_pair(eq.get.shared_edges(adata))["verdict"]["AB"] == "both"


def test_modules_are_the_planted_parts_with_their_hubs(compared):
    table = eq.get.modules(compared)
    assert table.groupby("module")["gene"].agg(lambda genes: "".join(sorted(genes))).tolist() == [
        "ABCD",
        "EFG",
        "HI",
        "JK",
    ]
    hub = table.set_index("gene").loc["F"]
    assert (hub["share_both"] + hub["share_differs"], hub["centrality"], hub["module_genes"]) == (1, 1, 3)
    assert table.groupby("module")["share_gene_off"].first().tolist() == [0, 0, 0, 1]


def test_known_pairs_and_neighbours_are_marked(compared):
    export = pd.DataFrame({"#node1": ["b", "G"], "node2": ["a", "Z"], "combined_score": 0.9})
    table = by_pair(eq.get.shared_edges(compared, known=export))
    assert list(table.index[table["is_known"]]) == list(table.index[table["is_neighbour"]]) == ["AB"]
    assert eq.get.shared_edges(compared)["is_known"].isna().all()
    with pytest.warns(eq.DataWarning, match="none of the network's genes"):
        eq.get.shared_edges(compared, known=[("9606.ENSP1", "9606.ENSP2")])


def test_graphml_has_every_link_with_all_that_is_said_of_it(compared, tmp_path):
    adata = saved_and_read(compared.copy(), tmp_path / "cells.h5ad")
    eq.io.write_graphml(eq.get.differential_graph(adata, known=[("A", "B")]), tmp_path / "both.graphml")
    eq.io.write_graphml(eq.get.graph(adata, "case", directed=False), tmp_path / "network_case.graphml")
    graph, table = nx.read_graphml(tmp_path / "both.graphml"), eq.get.shared_edges(compared)
    assert {frozenset(edge) for edge in graph.edges} == pairs_of(table)
    link = graph.edges["A", "B"]
    assert (link["verdict"], link["is_known"], link["is_neighbour"], link["is_direct"]) == ("both", True, True, True)
    assert (graph.nodes["F"]["module"], graph.nodes["F"]["centrality"]) == (2, 1)
    own = nx.read_graphml(tmp_path / "network_case.graphml")
    assert {frozenset(edge) for edge in own.edges} == pairs_of(eq.get.edges(compared, "case", directed=False))


def test_the_cutoff_curve_of_a_joint_fit_counts_what_each_group_confirms(compared):
    (row,), table = eq.get.cutoff_curve(compared, cutoffs=[0.5]).itertuples(), eq.get.shared_edges(compared)
    assert row.n_shared == np.sum(table["verdict"] == "both") < row.n_reference < row.n_links == len(table)
    assert np.isnan(row.n_same_direction)


def test_a_result_of_an_earlier_format_has_what_its_networks_can_say():
    table = eq.get.shared_edges(ad.read_h5ad(Path(__file__).parents[1] / "data" / "format_3" / "result.h5ad"))
    is_shared = table["kind"].isin(["shared", "reversed"])
    expected = np.select([table["significant"], is_shared], ["differs", "both"], "undecided")
    assert table["verdict"].tolist() == expected.tolist()
    assert {"both", "differs"} <= set(expected)
    assert table[["ci_low_group", "is_direct"]].isna().all(axis=None)


@pytest.mark.filterwarnings("default::sc_eqvar.DataWarning")
def test_the_command_and_a_scans_follow_up_do_the_same(compared, tmp_path):
    saved_and_read(adata := planted(), tmp_path / "cells.h5ad")
    (tmp_path / "string.tsv").write_text("#node1\tnode2\tcombined_score\nB\tA\t0.9\n")
    flags = "--groupby", "condition", "--sample-key", "donor", "--genes", ",".join(GENES), "--figures", "svg"
    assert (
        run(
            "run",
            tmp_path / "cells.h5ad",
            *flags,
            "--joint",
            "--known",
            tmp_path / "string.tsv",
            "-o",
            tmp_path / "out",
        )
        == 0
    )
    written, expected = (
        by_pair(pd.read_csv(tmp_path / "out" / "shared_edges.csv")),
        by_pair(eq.get.shared_edges(compared)),
    )
    assert written["verdict"].to_dict() == expected["verdict"].to_dict()
    assert list(written.index[written["is_known"]]) == ["AB"]
    eq.tl.pathway_scan(adata, {"all": GENES}, "condition", sample_key="donor")
    eq.tl.pathway_networks(adata, "all", joint=True)
    assert by_pair(eq.get.shared_edges(adata))["verdict"].to_dict() == expected["verdict"].to_dict()


@pytest.mark.parametrize("settings", [{"method": "latent"}, {"scale": True}])
def test_other_models_are_not_joint(counts, settings):
    with pytest.raises(ValueError, match="extends the equal-variance model"):
        fit(counts, joint=True, **settings)


def test_real_donors_dealt_at_random_share_their_links(monocytes, hallmark):
    controls = monocytes[monocytes.obs["condition"] == "ctrl"]
    n_shared, _, n_links, n_both, n_differing = null_verdicts(
        0, controls, hallmark["HALLMARK_TNFA_SIGNALING_VIA_NFKB"], "auto"
    )
    assert n_both >= max(1.5 * n_shared, 0.7 * n_links, 10)
    assert n_differing == 0


def test_the_interferon_network_keeps_the_interferon_response(monocytes, hallmark):
    genes = hallmark["HALLMARK_INTERFERON_GAMMA_RESPONSE"]
    adata = eq.tl.compare_networks(monocytes, genes, "condition", sample_key="donor", copy=True)
    off = eq.get.shared_edges(adata).query("verdict == 'gene off'")
    assert {"MX1", "CXCL10"} <= set(eq.get.edge_probabilities(adata, "stim").index)
    assert "CXCL10" in {*off["source"], *off["target"]}
