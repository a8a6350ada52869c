"""What a result says, in plain sentences."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import get
from .._data.genes.spelling import symbol_of
from .._data.obs.cells import ALL_CELLS
from .._findings.phrases import scanned
from .._messages import listed
from .._networks.verdicts import results_sentence
from .._scan.table import OK
from .._stats.tails import SIGNIFICANCE
from .._store.records import Networks, Scan
from .._store.uns import load, load_differences

N_NAMED = 6
NO_DONORS = (
    "No donors were given, so these findings describe these cells alone. A difference between two people, or two "
    "batches, would look the same. Give `sample_key` to draw conclusions about the conditions."
)


def scope_of_scan(scan: Scan) -> list[str]:
    """What was compared."""
    table, params = scan.table, scan.params
    no_donors = [] if params.get("sample_key") else [NO_DONORS]
    if (ran := table[table["status"] == OK]).empty:
        return [f"No gene set's coupling could be tested. {table['status'].mode()[0]}", *no_donors]
    if no_donors:
        return no_donors
    most = ran.loc[(ran["n_donors_reference"] + ran["n_donors_group"]).idxmax()]
    donors = f"{most['n_donors_group']}" + f" against {most['n_donors_reference']}" * (most["design"] != "trait")
    return [
        f"{scanned(table)}, with up to {donors} donors{', paired' * (most['design'] == 'paired')}, at a false "
        f"discovery rate of {params['fdr']:g}."
    ]


def ruled_out_in_scan(scan: Scan) -> list[str]:
    """For a scan that has no pilot for a plan."""
    ran, sentences = scan.table[scan.table["status"] == OK], []
    for (split, group), rows in ran.groupby(["split", "group"]) if scan.pilot.empty else []:
        if not (rows["pval_adj"] <= scan.params["fdr"]).any() and rows["detectable_effect"].notna().all():
            place = ("" if split == ALL_CELLS else f" in {split}") + f" for {group}" * (ran["group"].nunique() > 1)
            typical = rows.sort_values("detectable_effect").iloc[len(rows) // 2]
            sentences.append(f"No set differs in coupling{place}. For a typical set, {_ruled_out(typical)}.")
    return sentences


def of_networks(adata: AnnData, key: str) -> list[str]:
    runs = get.diagnostics(adata, key=key)
    networks, differences = load(adata, key, Networks), load_differences(adata, key)
    if differences is None and len(runs) > 1:
        return [results_sentence(networks, None, networks.groups[0], group) for group in networks.groups[1:]]
    if differences is None:
        links = listed([f"{run['n_links']} links in {name}" for name, run in runs.iterrows()], N_NAMED)
        return [f"Among {runs['n_genes'].iloc[0]} genes there are {links}. No difference was tested."]
    fdr, sentences = differences.params["fdr"], []
    picked = ", not adjusted for the scan" * ("scan_row" in networks.preprocessing)
    for _, row in get.differential_summary(adata, key=key).iterrows():
        if row["design"] != "trait":
            sentences.append(results_sentence(networks, differences, row["reference"], row["group"]))
        subject = f"The network of {row['n_genes']} genes"
        if row["pval"] <= SIGNIFICANCE:
            sentences.append(f"{subject} {_verdict(row)} (p = {row['pval']:.1g}{picked}).{_led_by(row['top_genes'])}")
        else:
            limit = "" if np.isnan(row["detectable_effect"]) else f": {_ruled_out(row)}"
            sentences.append(
                f"{subject} is no different in {row['group']} than chance allows (p = {row['pval']:.2g}){limit}."
            )
        if row.get("beyond_states"):
            verdict = "differs" if row["pval_wiring"] <= SIGNIFICANCE else "is no different than chance allows"
            if picked and row["pval_wiring"] <= SIGNIFICANCE:
                verdict = "would differ if this were the only set tested"
            sentences.append(f"Among cells of like state, its wiring {verdict} (p = {row['pval_wiring']:.2g}{picked}).")
        for program in (
            get.differential_programs(adata, key=key).query("significant and group == @row.group").itertuples()
        ):
            sentences.append(
                f"A program of {program.top_genes} {program.change} (adjusted p = {program.pval_adj:.1g})."
            )
        calls = get.differential_edges(adata, row["group"], significant_only=True, key=key)
        named = [f"{symbol_of(one.source)} with {symbol_of(one.target)} ({one.change})" for one in calls.itertuples()]
        sentences.append(f"Pairs that differ on their own, at an FDR of {fdr:g}: {listed(named, N_NAMED) or 'none'}.")
    return sentences


def _verdict(row: pd.Series) -> str:
    if not row["effect_low"] * row["effect_high"] > 0:
        return f"is coupled differently in {row['group']} than in {row['reference']}"
    return f"is {'more' if row['effect'] > 0 else 'less'} tightly coupled in {row['group']} than in {row['reference']}"


def _led_by(genes: str) -> str:
    return (
        f" The difference lies most at {listed([symbol_of(gene) for gene in genes.split(', ')], N_NAMED)}."
        if genes
        else ""
    )


def _ruled_out(row: pd.Series) -> str:
    size = row["detectable_effect"]
    if row["design"] == "trait" and np.isfinite(size):
        return f"a change in coupling of {size:.1%} for each unit of the trait would probably have shown"
    if size < 1:
        return f"a change in coupling of {size:.0%} would probably have shown"
    return "there are too few cells or donors to rule out even a large change"
