"""A verdict on every link of a comparison, and the modules that the links form."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd

from .._data.obs.cells import KEPT
from .._messages import counted, listed
from .._store.records import Differences, Networks
from .._types import Array
from ..dag._internal import oriented_links
from .links import CONFIRMING_Z, LINK_COLUMNS, LINKED

VERDICTS = BOTH, DIFFERS, GENE_OFF, UNDECIDED = "both", "differs", "gene off", "undecided"
# Which networks have a link.
SHARED, REVERSED, REFERENCE_ONLY, GROUP_ONLY = "shared", "reversed", "reference only", "group only"
JOINT, NEITHER = "joint", "neither"
SIDES = "reference", "group"


def verdict_table(
    networks: Networks, differences: Differences | None, reference: str, group: str, cutoff: float
) -> pd.DataFrame:
    """The columns of `get.shared_edges` that follow from the stored results alone."""
    compared, genes = [networks.groups.index(name) for name in (reference, group)], np.array(networks.genes, object)
    tests = _tests(differences, reference, group, networks.genes)
    kinds = _kinds(networks, compared, cutoff)
    called = tests[tests["significant"] & tests["is_as_tested"]].index
    kinds |= {ends: NEITHER for ends in called if ends not in kinds and ends[::-1] not in kinds}
    source, target = np.array(list(kinds), int).reshape(-1, 2).T
    tests = tests.reindex(pd.MultiIndex.from_arrays([source, target]))
    table = pd.DataFrame({"reference": reference, "group": group, "source": genes[source], "target": genes[target]})
    table["kind"] = np.array(list(kinds.values()), object)
    for side, k in zip(SIDES, compared, strict=True):
        table[f"link_probability_{side}"] = networks.link_probabilities[k, source, target]
    table["pval_adj"], table["significant"] = (
        tests["pval_adj"].to_numpy(float),
        tests["significant"].eq(True).to_numpy(bool),
    )
    table["verdict"], table["change"] = UNDECIDED, np.where(table["significant"], tests["change"], "").astype(object)

    evidence = [link_evidence(networks, differences, k, source, target) for k in compared]
    for side, one in zip(SIDES, evidence, strict=True):
        margin = CONFIRMING_Z * one["error"]
        table[f"weight_{side}"] = one["weight"]
        table[f"ci_low_{side}"], table[f"ci_high_{side}"] = one["weight"] - margin, one["weight"] + margin
        table[f"confirmed_{side}"], table[f"n_donors_{side}"] = one["confirmed"], one["n_donors"]
        table[f"n_agreeing_{side}"] = one["n_donors_positive"].where(
            one["weight"] > 0, one["n_donors"] - one["n_donors_positive"]
        )
    table["is_direct"] = evidence[0]["is_direct"].astype("boolean")
    is_both = (
        table["confirmed_reference"]
        & table["confirmed_group"]
        & (table["weight_reference"] * table["weight_group"] > 0)
    )
    is_off = ~np.all(networks.expressed[compared][:, source] & networks.expressed[compared][:, target], axis=0)
    table["verdict"] = np.select([table["significant"], is_off, is_both], [DIFFERS, GENE_OFF, BOTH], UNDECIDED).astype(
        object
    )
    return table


def link_evidence(
    networks: Networks, differences: Differences | None, group: int, source: Array, target: Array
) -> pd.DataFrame:
    """In one group, a row for each link: `weight`, `error`, whether it is `confirmed`, its donors, and `is_direct`.

    Results that store no such evidence can say only what the group's own network has.
    """
    genes, tables = (
        np.array(networks.genes, object),
        [networks.links, *([] if differences is None else [differences.links])],
    )
    stored = pd.concat([table for table in tables if len(table)] or [pd.DataFrame(columns=LINK_COLUMNS)])
    stored = stored[stored["group"] == networks.groups[group]].astype({"source": object, "target": object})
    wanted = pd.DataFrame({"source": genes[source], "target": genes[target]})
    table = wanted.merge(stored.drop_duplicates(["source", "target"]), how="left")[LINK_COLUMNS[3:]]
    table = table.astype(dict.fromkeys(LINK_COLUMNS[3:-1], float))
    table["confirmed"] = table["weight"].abs() > CONFIRMING_Z * table["error"]
    if networks.links.empty:
        probabilities, weights = networks.edge_probabilities[group], networks.edge_weights[group]
        is_linked = table["weight"].isna() & (networks.link_probabilities[group, source, target] > LINKED)
        own = np.where(
            probabilities[source, target] >= probabilities[target, source],
            weights[source, target],
            weights[target, source],
        )
        table["weight"], table["confirmed"] = table["weight"].mask(is_linked, own), table["confirmed"] | is_linked
    return table


def _kinds(networks: Networks, compared: list[int], cutoff: float) -> dict[tuple[int, int], str]:
    """Each link of either group, as the reference points it if that has it, most probable first."""
    links = []
    for probabilities in networks.edge_probabilities[compared]:
        source, target = np.nonzero(oriented_links(probabilities, cutoff))
        order = np.argsort(-probabilities[source, target], kind="stable")
        links.append(dict.fromkeys(zip(source[order].tolist(), target[order].tolist(), strict=True)))
    first, second = links
    if networks.is_joint:
        return dict.fromkeys(first | second, JOINT)
    kinds = {ends: SHARED if ends in second else REVERSED if ends[::-1] in second else REFERENCE_ONLY for ends in first}
    return kinds | {ends: GROUP_ONLY for ends in second if ends not in kinds and ends[::-1] not in kinds}


def _tests(differences: Differences | None, reference: str, group: str, genes: list[str]) -> pd.DataFrame:
    """The test of each pair, by the positions of its genes in either order. Empty if these groups were not compared."""
    pairs = pd.DataFrame(columns=["source", "target", "pval_adj", "significant", "change"]).astype(
        {"significant": bool}
    )
    if differences is not None and (tested_reference := differences.params["reference"]) in (reference, group):
        pairs = differences.pairs[differences.pairs["group"].isin([reference, group])].astype({"change": object})
        if tested_reference == group:
            opposite = {"gained": "lost", "lost": "gained", "stronger": "weaker", "weaker": "stronger"}
            pairs = pairs.assign(change=pairs["change"].map(lambda change: opposite.get(change, change)))
    ends = [pd.Index(genes).get_indexer(pairs[end].astype(object)) for end in ("source", "target")]
    index = pd.MultiIndex.from_arrays([np.concatenate(ends), np.concatenate(ends[::-1])])
    pairs = pairs[["pval_adj", "significant", "change"]]
    return (
        pairs.iloc[np.tile(np.arange(len(pairs)), 2)]
        .assign(is_as_tested=np.repeat([True, False], len(pairs)))
        .set_axis(index)
    )


def link_graph(networks: Networks, cutoff: float) -> nx.Graph:
    """The links of any group, between the genes that have some. Each gene has its `module`, numbered by falling size.

    Modules are the communities of Clauset, Newman and Moore (2004), whose genes are linked more than chance gives.
    """
    genes = np.array(networks.genes, object)
    graph = nx.Graph(genes[np.argwhere(np.triu(np.any(networks.link_probabilities > cutoff, axis=0), 1))].tolist())
    modules = nx.community.greedy_modularity_communities(graph) if len(graph) else []
    for number, members in enumerate(sorted(modules, key=lambda members: (-len(members), min(members)))):
        nx.set_node_attributes(graph, dict.fromkeys(members, number + 1), "module")
    return graph


def results_sentence(networks: Networks, differences: Differences | None, reference: str, group: str) -> str:
    """For the results section of a paper."""
    table = verdict_table(networks, differences, reference, group, LINKED)
    cells = networks.cells[(networks.cells["status"] == KEPT) & networks.cells["group"].isin([reference, group])]
    donors = f" from {counted(cells['sample'].nunique(), 'donor')}" if "sample" in cells else ""
    states = f" and beyond {counted(networks.states['state'].nunique(), 'cell state')}," * bool(len(networks.states))
    is_linked, counts = table["kind"] != NEITHER, Counter(table["verdict"][table["kind"] != NEITHER])
    is_tested = differences is not None and {reference, group} <= {
        differences.params["reference"],
        *differences.comparisons["group"],
    }
    rate = f" at a false discovery rate of {100 * differences.params['fdr']:g}%" if differences is not None else ""

    def verb(count: int, one: str, several: str) -> str:
        return f"{count:,} {one if count == 1 else several}" if count else f"none {one}"

    parts = [f"{verb(counts[BOTH], 'was', 'were')} confirmed in both {reference} and {group}"]
    parts += [f"{verb(counts[DIFFERS], 'was', 'were')} found to differ between them{rate}"] * is_tested
    parts += [f"{counts[GENE_OFF]:,} involved a gene that is off in one of them"] * bool(counts[GENE_OFF])
    parts += [f"{verb(counts[UNDECIDED], 'was', 'were')} undecided"] * bool(counts[UNDECIDED])
    opening = f"Among {len(networks.genes):,} genes in {len(cells):,} cells{donors},{states} we found "
    found = f"{counted(int(is_linked.sum()), 'link')}, of which {listed(parts, len(parts))}"
    sentence = opening + (found if is_linked.any() else f"no link in {reference} or {group}")
    if n_unlinked := int(np.sum(~is_linked)):
        sentence += (
            f"; {counted(n_unlinked, 'unlinked pair')} also differed"
            if is_linked.any()
            else f", but {counted(n_unlinked, 'pair')} differed{rate}"
        )
    return sentence + ("." if is_tested else "; differences were not tested.")


def modules_of(networks: Networks, cutoff: float) -> dict[str, int]:
    return dict(link_graph(networks, cutoff).nodes(data="module"))
