"""The few findings that the log, the command line and the report lead with."""

import pandas as pd

from .._data.obs.cells import ALL_CELLS
from .._messages import listed
from .._store.records import Scan
from .planning import RESOURCES, SET_CHANGE, Pilot, what_is_missing

NO_WIRING = "No change of wiring was found."


def has_tests(table: pd.DataFrame) -> bool:
    """Of a scan's rows. Without any, to say that nothing was found would pass for a negative result."""
    return bool(table[["pval", "pval_level", "pval_wiring"]].notna().any(axis=None))


def leading(findings: pd.DataFrame, n_findings: int, n_checks: int) -> pd.DataFrame:
    """The first row of the best event of each kind, then of the next best, and last the checks. The index is kept."""
    distinct = findings.drop_duplicates("event")
    biology, checks = distinct[~distinct["is_check"]], distinct[distinct["is_check"]]
    turn = biology.groupby("kind").cumcount().clip(upper=1).sort_values(kind="stable")
    return pd.concat([biology.loc[turn.index[:n_findings].sort_values()], checks.head(n_checks)])


def kinds_of(findings: pd.DataFrame) -> pd.Series:
    return findings["kind"].mask(findings["is_check"], "check")


def as_lines(findings: pd.DataFrame) -> list[str]:
    """Of those that are `leading`."""
    return [f"{kind.title()}: {text}" for kind, text in zip(kinds_of(findings), findings["summary"], strict=True)]


def lacking_for_wiring(scan: Scan) -> list[str]:
    """For each comparison without a finding of wiring, what a typical set could have shown. The best comes first."""
    if scan.pilot.empty:
        return []
    pilot, table = Pilot.of_scan(scan), scan.table
    plan = scan.pilot[["split", "group"]].astype(object).assign(size=pilot.detectable(), limit=pilot.limited_by)
    plan = plan.assign(**{name: pilot.needed(name, SET_CHANGE) for name in RESOURCES})
    found = set(table.loc[table["pval_wiring_adj"] <= scan.params["fdr"], ["split", "group"]].itertuples(False, None))
    across = f" at a high than at a low {trait}" if (trait := scan.params.get("trait")) else ""
    sentences = []
    for (split, group), rows in plan.groupby(["split", "group"]):
        if (split, group) not in found:
            typical = rows.sort_values("size").iloc[len(rows) // 2]
            places = [split] * (split != ALL_CELLS) + [group] * (plan["group"].nunique() > 1)
            text = (
                f"{f'In {listed(places)}, a' if places else 'A'} test of one typical set would probably have shown "
                f"a shared fluctuation of {typical['size']:.0%} more among its genes{across}."
            )
            if typical["size"] > SET_CHANGE:
                needed = {name: typical[name] for name in RESOURCES}
                text += f" To show {SET_CHANGE:.0%} {what_is_missing(typical['limit'], needed)}"
            sentences.append((typical["size"], text))
    return [text for _, text in sorted(sentences)]
