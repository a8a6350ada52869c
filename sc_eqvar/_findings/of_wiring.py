"""The findings of wiring."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._arguments.set_names import readable
from .._compare.distinct_levels import OF_GENES, OF_MARKERS, OF_SET
from .._compare.evaluate import LESS_TOGETHER, MORE_TOGETHER, NETWORK_PART, RESPONSE_PART, TOGETHER_PART
from .._compare.network_test import A_FEW_PAIRS, LOOSER, TIGHTER
from .._compare.overlap import leaders
from .._messages import listed
from .._store.records import Scan
from .finding import WIRING, Call, Finding, genes_in
from .of_levels import LevelChange
from .phrases import against, coupling_ratio, interval, shared_fluctuation, times

DILUTION_MARGIN = 1.5  # the genes that carry the coupling may have changed more than the set's average gene


def tested_for_wiring(table: pd.DataFrame) -> pd.DataFrame:
    """Where wiring was not tested, the plain test stands in, and no more is claimed than it shows."""
    stand_ins = {"pval_wiring": "pval", "pval_wiring_adj": "pval_adj", "wiring_genes": "top_genes"}
    is_plain = table["pval_wiring"].isna()
    return table.assign(**{name: table[name].mask(is_plain, table[plain]) for name, plain in stand_ins.items()})


def wiring_findings(scan: Scan, levels: list[LevelChange]) -> Iterator[Finding]:
    """What a change of level explains becomes a remark on that."""
    table, kept, explained = tested_for_wiring(scan.table), [], dict[Finding, list[str]]()
    hits = table[table["pval_wiring_adj"] <= scan.params["fdr"]].sort_values("pval_wiring", kind="stable")
    rows = table[
        table["gene_set"].isin([*hits["gene_set"], *(one.finding.name for one in levels)] if len(hits) else [])
    ]
    rows = {(row["split"], row["group"], row["gene_set"]): row for row in rows.to_dict("records")}
    for row in hits.to_dict("records"):
        finding = _finding(row, against(scan.params, row))
        causes = (one.finding for one in levels if one.finding.place == finding.place and _explains(one, finding, rows))
        if (cause := next(causes, None)) is None:
            kept.append(finding)
        else:
            explained.setdefault(cause, []).append(finding.name)
            cause.calls += finding.calls
    for cause, names in explained.items():
        cause.remarks.append(
            f"That can explain why the coupling of {listed(list(map(readable, names)))} differs too, so it is no "
            "evidence of rewiring."
        )
    for one in kept:
        if any(cause.place == one.place and not cause.is_check for cause in explained):
            one.remarks.append("An uneven change of level disturbs the measure of states here, and could cause this.")
    yield from _distinct(kept, scan.members)


def _finding(row: dict[str, Any], comparison: str) -> Finding:
    name, change, part = readable(row["gene_set"]), row["wiring_change"], row["wiring_test"]
    is_tighter, size, scope = change in (TIGHTER, MORE_TOGETHER), "", ", among cells of like state"
    if part == RESPONSE_PART:
        claim, scope = f"the genes of {name} follow the cells' states {'more' if is_tighter else 'less'} closely", ""
        ratio, low, high = (coupling_ratio(row[f"response_{one}"]) for one in ("effect", "low", "high"))
        size = f"{times(ratio)} times as strong a response (95% interval {interval(low, high)})"
    elif change in (TIGHTER, LOOSER, MORE_TOGETHER, LESS_TOGETHER):
        claim = f"the genes of {name} are more {'tightly' if is_tighter else 'loosely'} coupled"
        ratio, low, high = (coupling_ratio(row[f"wiring_{one}"]) for one in ("effect", "low", "high"))
        if part == TOGETHER_PART:
            size = shared_fluctuation(row)
        elif np.isfinite(row["wiring_effect"]):
            size = f"{times(ratio)} times as tight (95% interval {interval(low, high)})"
    else:
        claim = f"{'a few pairs of' if change == A_FEW_PAIRS else 'the'} genes of {name} are coupled differently"
    place, genes = (row["split"], row["group"]), genes_in(row["wiring_genes"])
    claim += f" {comparison}" + scope * bool(row["beyond_states"])
    finding = Finding(
        WIRING, *place, row["gene_set"], change, row["pval_wiring"], claim, size, genes, [row["gene_set"]]
    )
    finding.subject = f"the {'response to cell states' if part == RESPONSE_PART else 'coupling'} of {name}"
    finding.score = {NETWORK_PART: "wiring", "": "coupling"}.get(part, part)
    finding.calls = [Call(WIRING, row["pval_wiring"], row["pval_wiring_adj"])]
    finding.remarks += ["A cell state could be the cause."] * (not row["beyond_states"])
    finding.name_genes()
    return finding


def _explains(level: LevelChange, wiring: Finding, rows: dict[tuple[str, str, str], dict[str, Any]]) -> bool:
    """Transcripts that only some cells gain couple their genes more, by any amount. Those that all cells gain dilute
    the coupling, but a factor f does so by at most f squared. Neither changes some pairs and leaves the rest."""
    genes = level.finding.genes
    if level.basis == OF_MARKERS:
        return wiring.rests_on(genes)
    is_of_its_genes = wiring.rests_on(genes) or (len(wiring.top_genes) > 1 and genes >= set(wiring.top_genes[:2]))
    if not (level.can_change_coupling and (is_of_its_genes or (wiring.name in level.sets and level.basis == OF_SET))):
        return False
    is_broad = wiring.direction not in (A_FEW_PAIRS, "") or level.basis == OF_GENES
    for row in filter(None, (rows.get((*wiring.place, name)) for name in (wiring.name, level.finding.name))):
        for measure, power in (("wiring", 2), ("response", 1), ("together", np.inf)):
            # Turned so that its ratio is that of the group with more transcripts over the other.
            ends = np.sign(level.change) * np.array([row[f"{measure}_low"], row[f"{measure}_high"]])
            is_broad |= ends.prod() > 0
            if coupling_ratio(ends.max()) < 2 ** (-DILUTION_MARGIN * power * abs(level.change)):
                return False
    return is_broad


def _distinct(findings: list[Finding], members: pd.DataFrame) -> Iterator[Finding]:
    """The strongest of those that rest on the same genes, with the others' sets."""
    if not findings:
        return
    members = members[members["gene_set"].isin([one.name for one in findings])].astype(str)
    genes = members.groupby("gene_set")["gene"].agg(", ".join)
    for place in dict.fromkeys(one.place for one in findings):
        here = {one.name: one for one in findings if one.place == place}
        rows = {"gene_set": list(here), "top_genes": [", ".join(one.top_genes) for one in here.values()]}
        heads = leaders(pd.DataFrame(rows).assign(genes=genes[list(here)].to_numpy()), by_first_gene=True)
        for head in dict.fromkeys(heads):
            here[head].sets = [name for name, its in zip(here, heads, strict=True) if its == head]
            here[head].genes = set(genes_in(genes[head]))
            if others := list(map(readable, here[head].sets[1:])):
                here[head].details.append(f"The same genes carry {listed(others)}.")
            yield here[head]
