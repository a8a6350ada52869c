"""A scan, reduced to its distinct findings, and those to events.

The false discovery rate holds for the findings together. Each kind of test gets an equal part of it, and Benjamini and
Hochberg's threshold grows with the number of findings, and not with that of the rows behind them. That is the idea of
Katsevich, Sabatti and Bogomolov (2023).
"""

import numpy as np
import pandas as pd

from .._data.obs.cells import ALL_CELLS
from .._scan.table import n_types_tested
from .._store.records import Scan
from .finding import LEVEL, STATE, WIRING, Finding
from .interactions import reword
from .of_levels import level_changes
from .of_states import state_findings
from .of_wiring import tested_for_wiring, wiring_findings
from .phrases import crossing_of, in_types

COLUMNS = ["kind", "split", "group", "name", "is_check", "pval", "pval_adj", "gene_sets", "top_genes", "sentence"]
COLUMNS += ["headline", "direction", "event", "summary"]
# `gene_sets` as a list, since a name may hold a comma; and what is measured, with its column among the donors' scores
PRIVATE_COLUMNS = ["sets", "subject", "score"]


def findings_of(scan: Scan) -> pd.DataFrame:
    found = sorted(_reported(scan), key=lambda one: (one.is_check, one.pval_adj, one.pval, one.split, one.name))
    n_types, rows = n_types_tested(scan.table), {}
    for one in found:
        if crossing := crossing_of(scan.params, one.group):
            reword(one, crossing, scan)
    for number, event in enumerate(_events(found), 1):
        for one in event:
            headline = _headline(one, [one.split], 0)
            summary = _headline(event[0], [own.split for own in event], n_types[one.group])
            names = one.kind, one.split, one.group, one.name, one.is_check
            lists, sentence = map(", ".join, (one.sets, one.top_genes)), " ".join([headline, *one.details])
            rows[one] = (
                *names,
                one.pval,
                one.pval_adj,
                *lists,
                sentence,
                headline,
                one.direction,
                number,
                summary,
                one.sets,
                one.subject,
                one.score,
            )
    table = pd.DataFrame([rows[one] for one in found], columns=COLUMNS + PRIVATE_COLUMNS)
    return table.astype({"is_check": bool, "pval": float, "pval_adj": float, "event": int})


def _reported(scan: Scan) -> list[Finding]:
    """A finding passes through its own test, or through a call that it explains.

    It is then the one further thing that was
    tested, so its own p-value need only be below the rate.
    """
    fdr, table = scan.params["fdr"], scan.table
    pvals = {LEVEL: table["pval_level"], STATE: scan.states["pval"], WIRING: tested_for_wiring(table)["pval_wiring"]}
    n_tests = {kind: int(values.notna().sum()) for kind, values in pvals.items()}
    n_kinds, levels = (
        np.count_nonzero(list(n_tests.values())),
        [one for one in level_changes(scan) if one.finding.pval <= fdr],
    )
    wirings = list(wiring_findings(scan, levels))
    states, candidates = list(state_findings(scan, levels, wirings)), []
    for one in [*(one.finding for one in levels), *wirings, *states]:
        if one.pval <= fdr and (calls := [call for call in one.calls if call.adjusted_in_table <= fdr]):
            best = min(calls, key=lambda call: call.pval * n_tests[call.kind])
            candidates.append((best.pval * n_tests[best.kind] * n_kinds, best, one))
    candidates.sort(key=lambda candidate: candidate[0])
    by_rank = np.array([weighted for weighted, *_ in candidates]) / np.arange(1, len(candidates) + 1)
    for (_, call, one), adjusted in zip(candidates, np.minimum.accumulate(by_rank[::-1])[::-1], strict=True):
        one.pval_adj = max(float(adjusted), call.adjusted_in_table, one.pval)
        if one.pval * n_tests[one.kind] * n_kinds > fdr * len(candidates):
            one.remarks.append(
                f"It is reported for what it explains. Its own p-value, {one.pval:.1g}, is not adjusted."
            )
    return [one for *_, one in candidates if one.pval_adj <= fdr]


def _events(found: list[Finding]) -> list[list[Finding]]:
    """Each has a finding in one or more cell types, and what its first says is true of all."""
    events: list[list[Finding]] = []
    for one in found:
        same = (event for event in events if _repeats(one, event[0]) and all(own.split != one.split for own in event))
        if (event := next(same, None)) is None:
            events.append([one])
        else:
            event.append(one)
    return events


def _repeats(one: Finding, first: Finding) -> bool:
    if any(getattr(one, name) != getattr(first, name) for name in ("kind", "group", "direction", "is_check")):
        return False
    if one.kind == STATE and not one.is_check:  # one label can stand for different states in two cell types
        return 2 * len(set(one.top_genes) & set(first.top_genes)) >= len(first.top_genes)
    is_of_genes = first.name == ", ".join(first.top_genes)
    return (
        one.name == first.name or first.name in one.sets or (is_of_genes and set(first.top_genes) <= set(one.top_genes))
    )


def _headline(finding: Finding, splits: list[str], n_types: int) -> str:
    sentence = f"In {in_types(splits, n_types)}, " * (splits != [ALL_CELLS]) + finding.claim
    if len(splits) > 1:
        sentence += f". It is clearest in {finding.split}"
    sentence += f": {finding.size}" * bool(finding.size)
    return " ".join([f"{sentence[0].upper()}{sentence[1:]}.", *finding.remarks])
