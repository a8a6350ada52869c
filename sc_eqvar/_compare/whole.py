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


def network_tests(couplings: Couplings, units: Units) -> tuple[dict[int, NetworkTest], float]:
    """Each group's test against the reference, and with three or more groups Simes' test of any difference."""
    tests = {pair: compare_networks(couplings.of_units(plan.units), plan.study) for pair, plan in units.plans.items()}
    pval_any = false_discovery_control([test.pval for test in tests.values()]).min() if len(tests) > 1 else np.nan
    return {group: test for (reference, group), test in tests.items() if reference == 0}, float(pval_any)


def summary_of(test: NetworkTest, pval_any: float, genes: Array, gene_pvals: Array | None = None) -> dict[str, Any]:
    names = "pval", "effect", "effect_low", "effect_high", "detectable_effect"
    summary = BLANK | {name: float(getattr(test, name)) for name in names} | {"pval_any": pval_any}
    if test.pval <= LEVEL:  # the leading genes of a set that does not differ are noise
        pvals = test.gene_pvals(len(genes)) if gene_pvals is None else gene_pvals
        top = np.argsort(pvals, kind="stable")[:N_TOP_GENES]
        summary["top_genes"] = ", ".join(genes[top[pvals[top] <= LEVEL]])
    return summary
