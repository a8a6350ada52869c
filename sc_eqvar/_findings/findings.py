"""A scan, reduced to its distinct events."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from .._arguments.set_names import readable
from .._compare.evaluate import LESS_TOGETHER, MORE_TOGETHER
from .._data.genes.spelling import bare_name
from .._data.genes.technical import is_technical
from .._data.obs.cells import ALL_CELLS
from .._messages import listed
from .._scan.table import leaders
from .._states.labels import CELL_TYPE, GENE_SET, GENES, TECHNICAL_STATE
from .._stats.tails import SIGNIFICANCE
from .._store.records import Scan
from .phrases import against, interval, times

LEVEL, STATE, WIRING = "level", "state", "wiring"
COLUMNS = ["kind", "split", "group", "name", "is_check", "pval", "pval_adj", "gene_sets", "top_genes", "sentence"]
COLUMNS += ["headline", "direction", "sets"]  # `sets` is `gene_sets` as a list, since a name may hold a comma
ALL_STATES = "all states"
MARKER_SHIFT = 1 / 3  # standard deviations. Markers move by less when a strong response changes all genes' shares
OTHER_TYPE = "Doublets, ambient RNA, mislabelled cells or a subtype that resembles those can cause this."
Finding = dict[str, Any]


def findings_of(scan: Scan) -> pd.DataFrame:
    fdr = scan.params["fdr"]
    found = pd.DataFrame([*_levels(scan, fdr), *_states(scan, fdr), *_wirings(scan, fdr)], columns=COLUMNS)
    found = found.astype({"is_check": bool, "pval": float, "pval_adj": float})
    return found.sort_values(["is_check", "pval", "split", "name"], ignore_index=True)


def _levels(scan: Scan, fdr: float) -> Iterator[Finding]:
    hits = scan.table[scan.table["pval_level_adj"] <= fdr].sort_values("pval_level", kind="stable")
    hits = hits.assign(top_genes=hits["level_genes"], rises=hits["level_change"] > 0)
    for row, sets in _distinct(scan, hits, ["split", "group", "rises"]):
        factor, low, high = (2 ** row[f"level_{part}"] for part in ("change", "low", "high"))
        size = f"{times(factor)} times as high (95% interval {interval(low, high)})"
        sentence = f"{_place(row)}the expression of {readable(row['gene_set'])} is {size} {against(row)}."
        yield _of_set(LEVEL, row, sets, sentence, row["pval_level"], row["pval_level_adj"]) | {
            "direction": "higher" if row["rises"] else "lower"
        }


def _wirings(scan: Scan, fdr: float) -> Iterator[Finding]:
    """Where wiring was not tested, the plain test stands in, and no more is claimed than it shows."""
    table, is_plain = scan.table, scan.table["pval_wiring"].isna()
    for name, plain in (("pval_wiring", "pval"), ("pval_wiring_adj", "pval_adj"), ("wiring_genes", "top_genes")):
        table = table.assign(**{name: table[name].mask(is_plain, table[plain])})
    hits = table[table["pval_wiring_adj"] <= fdr].sort_values("pval_wiring", kind="stable")
    for row, sets in _distinct(scan, hits.assign(top_genes=hits["wiring_genes"]), ["split", "group"]):
        name = readable(row["gene_set"])
        change = {
            "tighter": f"the genes of {name} are more tightly coupled",
            "looser": f"the genes of {name} are more loosely coupled",
            "a few pairs": f"a few pairs of genes of {name} are coupled differently",
            MORE_TOGETHER: f"the genes of {name} rise and fall together more",
            LESS_TOGETHER: f"the genes of {name} rise and fall together less",
        }.get(row["wiring_change"], f"the genes of {name} are coupled differently")
        scope = ", among cells of like state." if row["beyond_states"] else ". A cell state could be the cause."
        sentence = f"{_place(row)}{change} {against(row)}{scope}"
        yield _of_set(WIRING, row, sets, sentence, row["pval_wiring"], row["pval_wiring_adj"]) | {
            "direction": row["wiring_change"]
        }


def _distinct(scan: Scan, hits: pd.DataFrame, by: list[str]) -> Iterator[tuple[pd.Series, list[str]]]:
    """Each leading row, with the sets that its genes carry."""
    members = scan.members[scan.members["gene_set"].isin(hits["gene_set"])].astype(str)
    genes = hits["gene_set"].map(members.groupby("gene_set")["gene"].agg(", ".join))
    for _, rows in hits.assign(genes=genes).groupby(by):
        for name, same in rows.groupby(leaders(rows, by_first_gene=True), sort=False):
            yield same[same["gene_set"] == name].iloc[0], same["gene_set"].tolist()


def _of_set(kind: str, row: pd.Series, sets: list[str], headline: str, pval: float, pval_adj: float) -> Finding:
    genes, details = list(filter(None, row["top_genes"].split(", "))), ""
    is_check = 2 * sum(map(is_technical, genes)) > len(genes)
    if genes:
        headline += f" It rests most on {listed(list(map(bare_name, genes)), len(genes))}."
    if is_check:
        headline += " Those are technical genes, so this may say nothing about the pathway."
    if len(sets) > 1:
        details = f" The same genes carry {listed(list(map(readable, sets[1:])))}."
    return _finding(kind, row, row["gene_set"], is_check, pval, pval_adj, sets, headline, details)


def _states(scan: Scan, fdr: float) -> Iterator[Finding]:
    hits = scan.table[(scan.table["pval_adj"] <= fdr) & (scan.table["state"] != "")]
    all_states = scan.states.assign(design="trait" if scan.params.get("trait") else "")
    for (split, group), states in all_states.groupby(["split", "group"], observed=True):
        explained = hits[(hits["split"] == split) & (hits["group"] == group)]
        states = states.sort_values("pval", kind="stable")
        if states["all_alike"].iloc[0] and states["pval_adj"].iloc[0] <= fdr:
            yield _all_alike(states)
        for _, event in states.groupby("event", sort=False):
            sets = explained["gene_set"][explained["state"].isin(event["state"])].tolist()
            if event["pval_adj"].iloc[0] <= fdr or (sets and event["pval"].iloc[0] <= SIGNIFICANCE):
                yield _of_event(event, sets, fdr)
            elif len(explained) and len(shifted := event[_are_shifted_markers(event, fdr)]):
                yield _of_markers(shifted.iloc[0], sets)


def _of_event(event: pd.DataFrame, sets: list[str], fdr: float) -> Finding:
    """Its states are by rising p-value. Another type's markers name it if any do, since they explain the rest.

    A gene set is a better name than some genes, but does not replace a technical class.
    """
    best = event.iloc[0]
    kinds = [CELL_TYPE, *[GENE_SET] * (best["label_kind"] == GENES)]
    row = pd.concat([*(event[event["label_kind"] == kind] for kind in kinds), event]).iloc[0]
    genes = listed([bare_name(gene) for gene in row["top_genes"].split(", ")[:5]], 5)
    subject = f"{row['label']} ({genes})" if row["label_kind"] in (TECHNICAL_STATE, GENE_SET, CELL_TYPE) else genes
    direction = "more" if row["spread_ratio"] > 1 else "less"
    headline = (
        f"{_place(row)}cells vary {direction} in a state of {subject} {against(row)}: the spread is "
        f"{times(row['spread_ratio'])} times as wide (95% interval {interval(row['spread_low'], row['spread_high'])})."
    )
    if best["pval_adj"] > fdr:
        headline += " Its own test does not pass the adjustment."
    if row["label_kind"] == CELL_TYPE:
        headline += f" {OTHER_TYPE}"
    details, others = "", [name for name in event["state"] if name != row["state"]]
    if row["pval_mean_adj"] <= fdr:
        details += f" The state's mean is {'higher' if row['mean_change'] > 0 else 'lower'}."
    if others:
        details += f" The same cells differ in {listed(others, 2, '; ')}."
    if sets:
        details += f" It accounts for the changed coupling of {listed(list(map(readable, sets)))}."
    is_check = row["label_kind"] in (TECHNICAL_STATE, CELL_TYPE)
    found = _finding(STATE, row, row["state"], is_check, best["pval"], best["pval_adj"], sets, headline, details)
    return found | {"direction": "wider" if direction == "more" else "narrower"}


def _are_shifted_markers(states: pd.DataFrame, fdr: float) -> pd.Series:
    is_shifted = (states["pval_mean_adj"] <= fdr) & (states["mean_change"].abs() >= MARKER_SHIFT)
    return is_shifted & (states["label_kind"] == CELL_TYPE)


def _of_markers(row: pd.Series, sets: list[str]) -> Finding:
    """Scores are relative to each donor's mean, so more cells of another type can show in a state's mean alone."""
    direction, genes = "higher" if row["mean_change"] > 0 else "lower", row["top_genes"].split(", ")[:5]
    headline = (
        f"{_place(row)}the {row['label']} ({listed(list(map(bare_name, genes)), 5)}) are {direction} {against(row)}, "
        f"and some cells have far more of them than the rest. {OTHER_TYPE}"
    )
    found = _finding(STATE, row, row["state"], True, row["pval_mean"], row["pval_mean_adj"], sets, headline, "")
    return found | {"direction": direction}


def _all_alike(states: pd.DataFrame) -> Finding:
    row = states.iloc[0]
    direction = "narrower" if row["all_alike"] < 0 else "wider"
    sentence = (
        f"{_place(row)}nearly all {len(states)} states are {direction} "
        f"{against(row)}, typically {times(states['spread_ratio'].median())} times as wide. Ambient RNA or a change "
        "of protocol can shrink all states alike, and loosens all coupling too."
    )
    found = _finding(STATE, row, ALL_STATES, True, row["pval"], row["pval_adj"], [], sentence, "")
    return found | {"top_genes": "", "direction": direction}


def _finding(
    kind: str,
    row: pd.Series,
    name: str,
    is_check: bool,
    pval: float,
    pval_adj: float,
    sets: list[str],
    headline: str,
    details: str,
) -> Finding:
    values = kind, row["split"], row["group"], name, is_check, pval, pval_adj, ", ".join(sets), row["top_genes"]
    headline = headline[0].upper() + headline[1:]
    return dict(zip(COLUMNS, [*values, headline + details, headline, "", sets], strict=True))


def _place(row: pd.Series) -> str:
    return "" if row["split"] == ALL_CELLS else f"In {row['split']}, "
