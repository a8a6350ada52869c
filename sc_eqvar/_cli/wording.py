"""How the library's messages read on the command line, where its advice must name flags."""

import re

_PHRASES = {
    "use_raw=True": "--use-raw",
    "depth_filter=False": "--no-depth-filter",
    "a wider (low, high)": "a wider --depth-range",
    "`depth_filter`": "--depth-range",
    "normalize=False": "--normalize no",
    "normalize=True": "--normalize yes",
    "pass sample_key=False to take cells": "pass --no-donors to take cells",
    "pass sample_key=False": "leave out --sample-key",
    "`labels`": "--label",
    "`mask_obs`": "--subset",
    "`rng`": "--seed",
    "`n_jobs`": "--jobs",
    "as genes=None picks": "as leaving out --genes picks",
    "get.findings lists": "findings.csv lists",
    "See get.study_plan": "See study_plan.csv",
    "joint=True": "--joint",
    "n_states='auto'": "--n-states auto",
    "See pl.depth, or pass": "To keep them all, pass",
    "name it with `labels=`, or pass labels=False": "or pass --no-labels",
    "Use proposal='reinsert' with n_iter=None, which runs": "Leave out --paper, to run",
    "as adata.var_names_make_unique() does": "as adata.var_names_make_unique() does in Python",
}
_KEYWORDS = (
    "layer|groupby|groups|reference|sample_key|depth_key|gene_symbols|gene_aliases|exclude_genes|min_detection"
    "|n_top_genes|covariates|max_iter|c0|splitby|min_genes|max_genes|regulators|forbidden_edges|checkpoint|fdr|genes"
    "|gene_column|set_column|sheet|n_states|method|n_programs|trait|max_cells|pair_tests|test|library_key|interaction"
)


def in_flags(message: str) -> str:
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    pattern = rf"`({_KEYWORDS})=?`|\b({_KEYWORDS})=(?=['\d])"
    return re.sub(pattern, lambda found: f"--{(found[1] or found[2] + ' ').replace('_', '-')}", message)
