"""The tests of gene sets as a whole, from the table of moments to rows, for scans and `tl.differential_edges`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from .._stats.tails import SIGNIFICANCE, cauchy_combination
from .._types import Array
from .comparison import Comparison
from .competitive import Background
from .contrast import Contrast
from .couplings import Couplings
from .moments import SetMoments
from .network_test import NetworkTest, network_tests
from .together import compare_shared_variances
from .wiring import likeliest_state

N_TOP_GENES = 5
MORE_TOGETHER, LESS_TOGETHER = "more together", "less together"
ACCOUNTED_FOR = 10  # the states account for a set whose p-value they raise above 0.05, or by this factor
# The columns that the tests give, with what they hold where they did not run.
COUPLING_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("effect", "effect_low", "effect_high", "detectable_effect", "pval_any"), np.nan),
    "top_genes": "",
}
WIRING_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("pval_wiring", "pval_wiring_adj", "wiring_effect", "wiring_low", "wiring_high"), np.nan),
    **dict.fromkeys(("wiring_change", "wiring_genes", "state"), ""),
    "beyond_states": False,
    **dict.fromkeys(("pval_together", "together_effect", "together_low", "together_high"), np.nan),
}
DONOR_COLUMNS = ["gene_set", "split", "group", "donor", "condition", "trait", "n_cells"]
# The further columns of the table of donors, each with the entry of a row that has its units' values.
DONOR_SCORES = {
    "level": "unit_levels",
    "coupling": "unit_couplings",
    "wiring": "unit_wirings",
    "together": "unit_together",
}
Row = dict[str, Any]  # of one set in one contrast


class Evaluation(NamedTuple):
    row: Row
    test: NetworkTest | None  # that of wiring, or without states that of coupling


def evaluate(
    sets: list[SetMoments],
    contrasts: list[Contrast],
    others: list[Contrast],
    *,
    tests_wiring: bool,
    changed_states: Mapping[str, dict[str, bool]] | None = None,
    backgrounds: Sequence[Background] = (),
    seed: int = 0,
) -> list[list[Evaluation]]:
    """[contrast][set]. `others` count toward `pval_any` alone.

    `changed_states` says for each group whether each state's spread changed, and lets one be named as a set's cause.
    With `backgrounds`, one for each contrast, there is a competitive test too.
    """
    networks = {one.name: one for one in sets if one.couplings is not None}
    # Copies, so that what they cache is freed with them.
    plain = {one.name: replace(one.couplings) for one in sets if one.couplings is not None}
    beyond, loadings = {}, {}
    for name, one in networks.items():
        if one.with_states is not None:
            beyond[name], loadings[name] = one.with_states.beyond_states(plain[name])
    shared = {one.name: one.shared_variance for one in sets if one.shared_variance is not None}

    of_coupling = [_tests(plain, contrast) for contrast in [*contrasts, *others]]
    pval_any = {}
    if plain and len(of_coupling) > 1:  # Simes' test
        pvals = [[test.pval for test in tests.values()] for tests in of_coupling]
        pval_any = dict(zip(plain, false_discovery_control(pvals, axis=0).min(axis=0).tolist(), strict=True))
    results = []
    for k, contrast in enumerate(contrasts):
        rows, of_wiring = {one.name: Row() for one in sets}, _tests(beyond, contrast)
        for name, test in of_coupling[k].items():
            row, genes = rows[name], networks[name].genes
            row |= _coupling_columns(test, genes) | {"pval_any": pval_any.get(name, np.nan)}
            if backgrounds:
                competitive = backgrounds[k].pvalue(networks[name].expression, plain[name], contrast, seed)
                # Never below `pval`: the genes of a real set vary together, and so stand out more by chance.
                row["pval_competitive"] = float(np.maximum(competitive, test.pval))
            if tests_wiring:  # where there are too few genes to learn states from, the plain test is repeated
                row |= _wiring_columns(wiring := of_wiring.get(name, test), genes) | {"beyond_states": name in beyond}
                states = (changed_states or {}).get(contrast.names[1])
                if states and test.pval <= SIGNIFICANCE and wiring.pval > min(SIGNIFICANCE, ACCOUNTED_FOR * test.pval):
                    row["state"] = list(states)[likeliest_state(test, loadings[name], np.array(list(states.values())))]
        if shared:
            columns = compare_shared_variances(list(shared.values()), contrast)
            for (name, of_set), row in zip(shared.items(), as_rows(columns), strict=True):
                rows[name] |= row | {DONOR_SCORES["together"]: of_set.values[contrast.units].tolist()}
        results.append([Evaluation(row, of_wiring.get(name, of_coupling[k].get(name))) for name, row in rows.items()])
    return results


def as_rows(columns: dict[str, Array]) -> list[Row]:
    return [
        dict(zip(columns, row, strict=True))
        for row in zip(*(values.tolist() for values in columns.values()), strict=True)
    ]


def _tests(couplings: dict[str, Couplings], contrast: Contrast) -> dict[str, NetworkTest]:
    tests = network_tests(list(couplings.values()), contrast.units, contrast.model) if couplings else []
    return dict(zip(couplings, tests, strict=True))


def _coupling_columns(test: NetworkTest, genes: Array) -> Row:
    row = {name: getattr(test, name) for name in ("pval", "effect", "effect_low", "effect_high", "detectable_effect")}
    return row | {"top_genes": _top_genes(test, genes), DONOR_SCORES["coupling"]: test.unit_couplings.tolist()}


def _wiring_columns(test: NetworkTest, genes: Array) -> Row:
    return {
        "pval_wiring": test.pval,
        "wiring_effect": test.effect,
        "wiring_low": test.effect_low,
        "wiring_high": test.effect_high,
        "wiring_change": test.change if test.pval <= SIGNIFICANCE else "",
        "wiring_genes": _top_genes(test, genes),
        DONOR_SCORES["wiring"]: test.unit_couplings.tolist(),
    }


def _top_genes(test: NetworkTest, genes: Array) -> str:
    if test.pval > SIGNIFICANCE:  # the leading genes of a set that does not differ are noise
        return ""
    pvals = test.gene_pvals(len(genes))
    top = np.argsort(pvals, kind="stable")[:N_TOP_GENES]
    return ", ".join(genes[top[pvals[top] <= SIGNIFICANCE]])


def combined_wiring(table: pd.DataFrame) -> pd.DataFrame:
    """Join the test of the network beyond states to that of rising and falling together. Either may be missing.

    A checkpoint holds the rows from before this step.
    """
    of_network, together = table["pval_wiring"].to_numpy(float), table["pval_together"].to_numpy(float)
    pvals = cauchy_combination(np.column_stack([of_network, together]), np.ones(2))
    pvals = np.where(np.isnan(pvals), np.fmin(of_network, together), pvals)
    direction = np.where(table["together_effect"] > 0, MORE_TOGETHER, LESS_TOGETHER)
    change = np.where(together < np.nan_to_num(of_network, nan=1), direction, table["wiring_change"])
    return table.assign(
        pval_wiring=pvals,
        wiring_change=np.where(pvals <= SIGNIFICANCE, change, ""),
        wiring_genes=table["wiring_genes"].where((pvals <= SIGNIFICANCE) & (of_network <= SIGNIFICANCE), ""),
        beyond_states=table["beyond_states"] | ~np.isnan(together),
    )


def donor_table(comparison: Comparison, split: str, rows: Mapping[str, dict[str, Row]]) -> pd.DataFrame:
    """Each donor's scores. `rows` go by group, and then by gene set."""
    tables = [pd.DataFrame()]
    for contrast in comparison.contrasts if comparison.units.are_donors else []:
        of_sets, unknown = rows[contrast.names[1]], [np.nan] * len(contrast.units)
        table = comparison.by_unit_table(
            contrast, {"gene_set": list(of_sets), "split": split, "group": contrast.names[1]}
        )
        scores = {
            name: np.ravel([row.get(key, unknown) for row in of_sets.values()]) for name, key in DONOR_SCORES.items()
        }
        tables.append(table.assign(**scores)[~np.isnan(list(scores.values())).all(axis=0)])
    return pd.concat(tables)
