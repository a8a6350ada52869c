"""Results of earlier formats, as the present one would hold them. What they lack is NaN or empty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._compare.distinct_levels import OF_SET
from ..._compare.evaluate import LESS_TOGETHER, MORE_TOGETHER, NETWORK_PART, RESPONSE_COLUMNS, TOGETHER_PART
from ..._compare.level import LEVEL_COLUMNS
from ..._compare.overlap import leaders
from ..._states.tables import EMPTY_STATES
from ..records import FORMAT_VERSION, Scan, spread_of

_WHOLE_NETWORK = dict.fromkeys(("effect", "effect_low", "effect_high", "detectable_effect", "pval_any"), np.nan)
_OF_FORMAT_3: dict[str, Any] = {
    **dict.fromkeys(("pval_wiring", "pval_wiring_adj", "wiring_effect", "wiring_low", "wiring_high"), np.nan),
    **{"wiring_change": "", "wiring_genes": "", "state": "", "beyond_states": False},
    **dict.fromkeys(("pval_together", "together_effect", "together_low", "together_high"), np.nan),
    **dict.fromkeys(("level_change", "level_low", "level_high", "pval_level", "pval_level_adj"), np.nan),
    "level_genes": "",
}


def migrated(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """The stored entry itself is not changed. A field that it has lost is left for the reader to report."""
    migrations = _from_format_1, _from_format_2, _from_format_3
    for migration in migrations[entry.get("format_version", FORMAT_VERSION) - 1 :]:
        entry = migration(entry)
    return entry


def has_present_tests(format_version: int) -> bool:
    """Before format 3 the model between donors was another, and there were no cell states."""
    return format_version >= 3


def release_with_other_tests(scan: Scan) -> str | None:
    """The one that wrote or began a scan, if its p-values are not those that this release gives."""
    return scan.params.get("begun_by") if has_present_tests(scan.format_version) else scan.package_version


def _from_format_1(entry: Mapping[str, Any]) -> dict[str, Any]:
    entry = dict(entry)
    if "runs" in entry and "residual_variances" in entry:
        spread, power = spread_of(np.asarray(entry["residual_variances"])), entry["params"]["alpha"]
        entry["runs"] = entry["runs"].assign(variance_spread=spread, noise_share=np.nan, n_programs=0, power=power)
    entry["programs"] = pd.DataFrame()
    if "comparisons" in entry:
        table = entry["comparisons"]
        entry["comparisons"] = table.assign(pval_edges=table["pval"], **_WHOLE_NETWORK, top_genes="")
        entry |= {
            "gene_tests": pd.DataFrame(),
            "donors": pd.DataFrame(),
            "params": {**entry["params"], "test": "edges"},
        }
    if "table" in entry:
        table = entry["table"].assign(**_WHOLE_NETWORK, top_genes="")
        entry["table"] = table.assign(pval_edges=table["pval"], pval_competitive=np.nan, same_genes_as="")
        entry["params"] = {**entry["params"], "test": "edges", "pair_tests": "all"}
    return entry


def _from_format_2(entry: Mapping[str, Any]) -> dict[str, Any]:
    entry = dict(entry)
    if "table" in entry:
        table = entry["table"]
        ran = table["status"] == "ok"
        is_skipped = ran & table["pval_edges"].isna()
        pair_status = np.select([is_skipped, ran], ["Not asked for", "ok"], "").astype(object)
        entry["table"] = table.assign(n_significant=table["n_significant"].mask(is_skipped), pair_status=pair_status)
        entry["table"] = entry["table"].assign(**_OF_FORMAT_3)
    tables = "state_genes", "state_scores", "state_donors", "state_links", "donor_scores", "pilot"
    return entry | {"states": EMPTY_STATES} | dict.fromkeys(tables, pd.DataFrame())


def _from_format_3(entry: Mapping[str, Any]) -> dict[str, Any]:
    expressed = np.ones((len(entry.get("groups", [])), len(entry.get("genes", []))), bool)
    tables = dict.fromkeys(("state_weights", "links", "own_states", "level_donors"), pd.DataFrame())
    entry = {**tables, "expressed": expressed, **entry}
    if "states" in entry:
        entry["states"] = entry["states"].assign(expression_ratio=np.nan)
    if "table" in entry and "members" in entry:
        change = entry["table"]["wiring_change"].astype(object)
        part = np.select([change.isin([MORE_TOGETHER, LESS_TOGETHER]), change != ""], [TOGETHER_PART, NETWORK_PART], "")
        entry["table"] = entry["table"].assign(**RESPONSE_COLUMNS | {"wiring_test": part.astype(object)})
        entry["members"] = entry["members"].assign(sign=1)
        entry["levels"], entry["level_sets"] = _levels_by_top_genes(entry["table"], entry["members"], entry["params"])
    return entry


def _levels_by_top_genes(
    table: pd.DataFrame, members: pd.DataFrame, params: Mapping[str, Any]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Without the totals, sets cannot be tested again. Those that rest on the same genes are taken for one change."""
    hits = table[table["pval_level_adj"] <= params["fdr"]].sort_values("pval_level", kind="stable")
    if hits.empty:
        return pd.DataFrame(), pd.DataFrame()
    genes = members[members["gene_set"].isin(hits["gene_set"])].astype(str).groupby("gene_set")["gene"].agg(", ".join)
    hits = hits.assign(top_genes=hits["level_genes"], genes=hits["gene_set"].map(genes), pval_of_set=hits["pval_level"])
    by_direction = hits.groupby(["split", "group", hits["level_change"] > 0])
    hits = pd.concat(rows.assign(name=leaders(rows, by_first_gene=True)) for _, rows in by_direction)
    columns = ["split", "group", "name", "gene_set"]
    levels = hits.loc[hits["name"] == hits["gene_set"], [*columns, *LEVEL_COLUMNS, "pval_of_set", "top_genes", "genes"]]
    return levels.assign(basis=OF_SET, left_out=""), hits[columns]
