"""The whole-network test of every comparison, as rows of a table."""

from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from .._types import Array
from .coupling import Couplings
from .network import NetworkTest, compare_networks
from .units import Units

N_TOP_GENES = 5
LEVEL = 0.05
# The columns that the test adds, with what they hold where it did not run.
BLANK: dict[str, Any] = {
    **dict.fromkeys(("effect", "effect_low", "effect_high", "detectable_effect", "pval_any"), np.nan),
    "top_genes": "",
}


def network_tests(couplings: Couplings, units: Units) -> tuple[dict[int, list[NetworkTest]], Array]:
    """For each set, each group's test against the reference, and with three or more groups Simes' test of any."""
    tests = {pair: compare_networks(couplings.of_units(plan.units), plan.study) for pair, plan in units.plans.items()}
    pvals = np.array([[test.pval for test in of_sets] for of_sets in tests.values()])  # [comparison, set]
    pval_any = false_discovery_control(pvals).min(axis=0) if len(tests) > 1 else np.full(pvals.shape[1], np.nan)
    return {group: of_sets for (reference, group), of_sets in tests.items() if reference == 0}, pval_any


def summary_of(test: NetworkTest, pval_any: float, genes: Array, gene_pvals: Array | None = None) -> dict[str, Any]:
    names = "pval", "effect", "effect_low", "effect_high", "detectable_effect"
    summary = BLANK | {name: getattr(test, name) for name in names} | {"pval_any": float(pval_any)}
    if test.pval <= LEVEL:  # the leading genes of a set that does not differ are noise
        pvals = test.gene_pvals(len(genes)) if gene_pvals is None else gene_pvals
        top = np.argsort(pvals, kind="stable")[:N_TOP_GENES]
        summary["top_genes"] = ", ".join(genes[top[pvals[top] <= LEVEL]])
    return summary
