from xml.etree import ElementTree

import networkx as nx
import pandas as pd
import pytest

import sc_eqvar as eq


def test_csv_keeps_text_from_running_and_numbers_as_they_are(tmp_path):
    index = pd.Index(["=1+1", "-x"], name="group")
    table = pd.DataFrame({"@gene": pd.Categorical(["+A", "<b>ü</b>"]), "weight": [-0.5, 2.0]}, index)
    eq.io.write_csv(table, path := tmp_path / "table.csv")
    assert path.read_text("utf-8-sig").splitlines() == ["group,'@gene,weight", "'=1+1,'+A,-0.5", "'-x,<b>ü</b>,2.0"]
    with pytest.raises(FileExistsError, match="overwrite=True"):
        eq.io.write_csv(table, path)
    assert list(tmp_path.iterdir()) == [path]


def test_graphml_round_trips(analysed, tmp_path):
    graph = nx.relabel_nodes(eq.get.graph(analysed, "case"), {"G1": "<b>x</b>"})
    eq.io.write_graphml(graph, tmp_path / "case.graphml")
    read = nx.read_graphml(tmp_path / "case.graphml")
    assert dict(read.edges) == dict(graph.edges) != {}
    assert read.nodes["<b>x</b>"]["name"] == "<b>x</b>"


def test_a_file_that_is_not_anndata_is_named(tmp_path):
    (tmp_path / "cells.h5ad").write_text("<html>")
    for path in (tmp_path / "cells.h5ad", tmp_path):
        with pytest.raises(ValueError, match="truncated, corrupt or of another format"), eq.io.open_anndata(path):
            pass


def test_graphml_stays_well_formed_for_any_name(tmp_path):
    eq.io.write_graphml(nx.DiGraph([("a\x0bb", "c", {"note": "\0"})], group="\x1b"), tmp_path / "g.graphml")
    assert list(nx.read_graphml(tmp_path / "g.graphml").edges) == [(r"a\x0bb", "c")]


def graphml_keys(path):
    return [key.attrib for key in ElementTree.parse(path).findall("{*}key")]


def test_graphml_gives_each_attribute_its_own_key(analysed, tmp_path):
    graph = eq.get.differential_graph(analysed)
    eq.io.write_graphml(graph, path := tmp_path / "comparison.graphml")
    keys = graphml_keys(path)
    assert len({key["id"] for key in keys}) == len(keys) > len({key["attr.name"] for key in keys})
    read = nx.read_graphml(path)
    assert nx.get_edge_attributes(read, "pval_adj") == nx.get_edge_attributes(graph, "pval_adj") != {}
    assert nx.get_node_attributes(read, "pval_adj") == nx.get_node_attributes(graph, "pval_adj") != {}


def test_graphml_has_one_type_a_column_and_leaves_gaps_out(tmp_path):
    weights = {"b": 1, "c": 0.5, "d": float("nan"), "e": None}
    graph = nx.DiGraph([("a", gene, {"weight": weight}) for gene, weight in weights.items()])
    eq.io.write_graphml(graph, path := tmp_path / "g.graphml")
    assert [key["attr.type"] for key in graphml_keys(path) if key["for"] == "edge"] == ["double"]
    assert nx.get_edge_attributes(nx.read_graphml(path), "weight") == {("a", "b"): 1, ("a", "c"): 0.5}
    assert graph.edges["a", "e"] == {"weight": None}


def test_graphml_has_the_graphs_own_attributes_first(analysed, tmp_path):
    eq.io.write_graphml(eq.get.graph(analysed, "case"), tmp_path / "network.graphml")
    tags = [child.tag.rpartition("}")[2] for child in ElementTree.parse(tmp_path / "network.graphml").find("{*}graph")]
    assert list(dict.fromkeys(tags)) == ["data", "node", "edge"]
    assert tags.count("data") == 1
