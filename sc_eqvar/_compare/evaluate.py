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
from .network_test import LOOSER, TIGHTER, NetworkTest, network_tests
from .response import compare_responses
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
RESPONSE_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("pval_response", "response_effect", "response_low", "response_high"), np.nan),
    "wiring_test": "",
}
# The parts of the test of wiring, with their weights. A loss of regulation is rare, and then plain to see.
NETWORK_PART, TOGETHER_PART, RESPONSE_PART = "network", "together", "response"
WIRING_PARTS = {NETWORK_PART: 0.45, TOGETHER_PART: 0.45, RESPONSE_PART: 0.1}
PART_GENES = dict.fromkeys(("together_genes", "response_genes"), "")  # `combined_wiring` chooses among them
DONOR_COLUMNS = ["gene_set", "split", "group", "donor", "condition", "trait", "n_cells"]
# The further columns of the table of donors, each with the entry of a row that has its units' values.
DONOR_SCORES = {
    "level": "unit_levels",
    "coupling": "unit_couplings",
    "wiring": "unit_wirings",
    "together": "unit_together",
    "response": "unit_responses",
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
    seed: int | None = None,
) -> list[list[Evaluation]]:
    """[contrast][set]. `others` count toward `pval_any` alone.

    `changed_states` says for each group whether each state's spread changed, and lets one be named as a set's cause.
    `backgrounds` has one for each contrast. With a `seed` for its random sets, there is a competitive test too.
    """
    networks = {one.name: one for one in sets if one.couplings is not None}
    # Copies, so that what they cache is freed with them.
    plain = {one.name: replace(one.couplings) for one in sets if one.couplings is not None}
    beyond, responses, loadings = {}, {}, {}
    for name, one in networks.items():
        if one.with_states is not None:
            beyond[name], responses[name], loadings[name] = one.with_states.beyond_states(plain[name])
    shared = [(one, one.shared_variance) for one in sets if one.shared_variance is not None]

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
            if backgrounds and seed is not None:
                competitive = backgrounds[k].pvalue(networks[name].expression, plain[name], contrast, seed)
                # Never below `pval`: the genes of a real set vary together, and so stand out more by chance.
                row["pval_competitive"] = float(np.maximum(competitive, test.pval))
            if tests_wiring:  # where there are too few genes to learn states from, the plain test is repeated
                row |= _wiring_columns(wiring := of_wiring.get(name, test), genes) | {"beyond_states": name in beyond}
                if backgrounds and name in responses and responses[name].is_clear:
                    columns, parts = compare_responses(responses[name], contrast, backgrounds[k].responses)
                    row |= columns | {"response_genes": _largest(parts, genes)}
                states = (changed_states or {}).get(contrast.names[1])
                if states and test.pval <= SIGNIFICANCE and wiring.pval > min(SIGNIFICANCE, ACCOUNTED_FOR * test.pval):
                    row["state"] = list(states)[likeliest_state(test, loadings[name], np.array(list(states.values())))]
        if shared:
            compared = as_rows(compare_shared_variances([of_set for _, of_set in shared], contrast))
            for (one, of_set), row in zip(shared, compared, strict=True):
                row["together_genes"] = _largest(of_set.parts[k] * np.sign(row["together_effect"]), one.all_genes)
                rows[one.name] |= row | {DONOR_SCORES["together"]: of_set.values[contrast.units].tolist()}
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


def _largest(parts: Array, genes: Array) -> str:
    top = np.argsort(-parts, kind="stable")[:N_TOP_GENES]
    return ", ".join(genes[top[parts[top] > 0]])


def combined_wiring(table: pd.DataFrame) -> pd.DataFrame:
    """Join the parts of the test of wiring, any of which may be missing. The one that shows most names the change.

    A checkpoint holds the rows from before this step.
    """
    parts = table[["pval_wiring", "pval_together", "pval_response"]].to_numpy(float)
    weights, parts = np.isfinite(parts) * list(WIRING_PARTS.values()), np.nan_to_num(parts, nan=1)
    with np.errstate(all="ignore"):
        pvals = cauchy_combination(parts, weights)
        best = np.argmin(np.where(weights > 0, parts / weights, np.inf), axis=1)
    pvals = np.where(np.count_nonzero(weights, axis=1) == 1, parts.min(axis=1), pvals)
    changes = [
        table["wiring_change"],
        np.where(table["together_effect"] > 0, MORE_TOGETHER, LESS_TOGETHER),
        np.where(table["response_effect"] > 0, TIGHTER, LOOSER),
    ]
    choices = {
        "wiring_test": [[name] * len(table) for name in WIRING_PARTS],
        "wiring_change": changes,
        "wiring_genes": table[["wiring_genes", *PART_GENES]].to_numpy().T,
    }
    return table.drop(columns=list(PART_GENES)).assign(
        pval_wiring=pvals,
        beyond_states=table["beyond_states"] | table["pval_together"].notna(),
        **{
            name: np.where(pvals <= SIGNIFICANCE, np.choose(best, np.array(values, object)), "")
            for name, values in choices.items()
        },
    )


def donor_table(comparison: Comparison, split: str, rows: Mapping[str, dict[str, Row]]) -> pd.DataFrame:
    """Each donor's scores. `rows` go by group, and then by gene set."""
    tables = [pd.DataFrame()]
    for contrast in comparison.contrasts if comparison.shows_units else []:
        of_sets, unknown = rows[contrast.names[1]], [np.nan] * len(contrast.units)
        table = comparison.by_unit_table(
            contrast, {"gene_set": list(of_sets), "split": split, "group": contrast.names[1]}
        )
        scores = {
            name: np.ravel([row.get(key, unknown) for row in of_sets.values()]) for name, key in DONOR_SCORES.items()
        }
        tables.append(table.assign(**scores)[~np.isnan(list(scores.values())).all(axis=0)])
    return pd.concat(tables)
