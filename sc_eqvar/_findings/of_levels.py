"""The findings of level, and what else a change of level explains."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arguments.set_names import readable
from .._compare.distinct_levels import OF_GENES, OF_MARKERS, OF_SET
from .._messages import counted, listed
from .._store.records import Scan
from .finding import LEVEL, OTHER_TYPE, Call, Finding, gene_list, genes_in
from .phrases import against, interval, times

LEAST_INDUCTION = np.log2(1.1)  # a smaller change of level adds too few transcripts to show in the coupling


@dataclass(frozen=True)
class LevelChange:
    """A finding, whether or not it will pass, with what decides which others it explains."""

    finding: Finding
    basis: str
    sets: list[str]  # those whose level it explains, significant or not
    change: float  # log2

    @property
    def can_change_coupling(self) -> bool:
        return self.basis != OF_MARKERS and abs(self.change) >= LEAST_INDUCTION


def level_changes(scan: Scan) -> Iterator[LevelChange]:
    if scan.levels.empty:
        return
    changed = scan.table[scan.table["gene_set"].isin([*scan.level_sets.get("gene_set", []), *scan.levels["gene_set"]])]
    rows = changed.set_index(["split", "group", "gene_set"])[["pval_level", "pval_level_adj"]].to_dict("index")
    signed = set(scan.members["gene_set"][scan.members["sign"] < 0])
    names = {"reference": scan.table["reference"].iloc[0]}
    fdr, sets_of = scan.params["fdr"], dict[tuple[str, str, str], list[str]]()
    for one in scan.level_sets.to_dict("records"):
        sets_of.setdefault((one["split"], one["group"], one["name"]), []).append(one["gene_set"])
    for row in scan.levels.to_dict("records"):
        place, basis, genes = (row["split"], row["group"]), row["basis"], genes_in(row["genes"])
        sets = sets_of.get((*place, row["name"]), [])
        called = [name for name in sets if rows[*place, name]["pval_level_adj"] <= fdr]
        top, direction = genes_in(row["top_genes"]), "higher" if row["level_change"] > 0 else "lower"
        factor, low, high = (2 ** row[f"level_{part}"] for part in ("change", "low", "high"))
        subject = {OF_SET: readable(row["name"]), OF_GENES: gene_list(genes), OF_MARKERS: f"the {row['name']}"}[basis]
        subject = f"the {'activity' if row['name'] in signed else 'expression'} of {subject}"
        finding = Finding(
            LEVEL,
            *place,
            row["name"],
            direction,
            row["pval_level"],
            f"{subject} is {direction} {against(scan.params, row | names)}",
            f"{times(factor)} times as high (95% interval {interval(low, high)})",
            top,
            sorted(called, key=lambda name: name != row["name"]),
            set(genes),
            subject,
            "level",
        )
        others = [name for name in called if name != row["name"]]
        finding.calls = [Call(LEVEL, *rows[*place, name].values()) for name in others]
        if basis == OF_MARKERS:  # they are reported only where they explain something
            finding.is_check = True
            finding.remarks += [f"They include {gene_list(top)}.", OTHER_TYPE]
        else:
            adjusted = rows[*place, row["gene_set"]]["pval_level_adj"]
            finding.calls.append(Call(LEVEL, max(row["pval_of_set"], row["pval_level"]), adjusted))
        if basis == OF_GENES:
            finding.check_for_technical_genes()
            finding.details.append("These genes were picked for their change, so its size may be overstated.")
        elif basis == OF_SET:
            finding.name_genes()
            if n_left_out := len(genes_in(row["left_out"])):
                finding.details.append(
                    f"That leaves out {counted(n_left_out, 'gene')} that a larger change, or another cell type's RNA, "
                    "can explain."
                )
        if others:
            finding.details.append(f"The same genes carry the level of {listed(list(map(readable, others)))}.")
        yield LevelChange(finding, basis, sets, row["level_change"])
