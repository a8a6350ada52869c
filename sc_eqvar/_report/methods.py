"""A methods paragraph, from the settings that were stored."""

from collections.abc import Mapping
from typing import Any

from .._prepare.depth import UNKNOWN
from .._store.records import Differences, Networks, Scan
from .._version import __version__

PAPER = "Chang, Cai and Zhou, Order-based Structure Learning without Score Equivalence"
ASSOCIATION = (
    "Edges are associations between genes across cells, given the other genes in the network. They can come "
    "from regulation, or from cell states, subtypes and genes that were left out."
)


def networks_methods(networks: Networks, differences: Differences | None) -> str:
    params, steps, runs = networks.params, networks.preprocessing, networks.runs
    has_depth = steps["depth"] != UNKNOWN
    sentences = [f"Gene networks were inferred with sc_eqvar {__version__}."]
    if params["depth_filter"] and has_depth and len(networks.groups) > 1:
        sentences.append("Cells were kept if their sequencing depth lay in the range that all groups shared.")
    target = f" to {steps['target_sum']:,.0f} a cell" if steps.get("target_sum") else ""
    sampler = "equal-variance order MCMC" if params["method"] == "eqvar" else "minimal I-MAP MCMC"
    lengths = " and ".join(f"{n:,}" for n in runs["n_iter"])
    sentences += [
        f"{len(networks.genes)} genes were used, each detected in at least {params['min_detection']:.0%} of the "
        f"cells of every group ({runs['n_cells'].sum():,} cells in all).",
        f"The {steps['values']} were {steps['transform'].replace(' by depth', target)}, "
        f"then {_adjustment(params, has_depth)}.",
        f"Each group's posterior over directed acyclic graphs was sampled by {sampler} ({PAPER}), with "
        f"{_model(params)}, in {params['n_chains']} chains of {lengths} '{params['proposal']}' steps "
        f"(seed {params['rng']}).",
        f"Split R-hat was below 1.1, and the Monte Carlo error at most {params['tolerance']:g}, on every edge."
        if runs["converged"].all()
        else "The chains did not converge.",
    ]
    if differences is not None:
        sentences.append(_test(differences.params, bool(differences.comparisons["thinned"].all())))
    return " ".join(sentences)


def scan_methods(scan: Scan) -> str:
    params, table = scan.params, scan.table
    within = f" within each value of '{params['splitby']}'" if params.get("splitby") else ""
    return (
        f"{table['gene_set'].nunique():,} gene sets were compared between the groups of '{params['groupby']}'{within} "
        f"with sc_eqvar {__version__}. A set was tested where {params['min_genes']} to {params['max_genes']} of its "
        f"genes were detected in at least {params['min_detection']:.0%} of the cells of every group. Log-normalized "
        f"expression was {_adjustment(params, True)}. Pooled networks were learned with the equal-variance "
        f"score ({PAPER}), with {_model(params)} (seed {params['rng']}). {_test(params, bool(table['thinned'].any()))} "
        "Each comparison's p-values were combined by Simes' method, and these were adjusted across the scan "
        "by that of Benjamini and Hochberg."
    )


def _adjustment(params: Mapping[str, Any], has_depth: bool) -> str:
    terms = ["log depth"] * (params["regress_depth"] and has_depth) + list(params.get("covariates") or [])
    unit = f"group and '{params['sample_key']}'" if params.get("sample_key") else "group"
    return f"centred within {unit}" + (f" and regressed on {', '.join(terms)}" if terms else "")


def _model(params: Mapping[str, Any]) -> str:
    text = ", ".join(f"{name} = {params[name]:g}" for name in ("c0", "alpha", "gamma", "kappa"))
    if params["edge_guard"] and params.get("method") != "minimal_imap":
        text += " and the edge guard"
    return text + (f", with only {len(params['regulators'])} regulators as parents" if params.get("regulators") else "")


def _test(params: Mapping[str, Any], thinned: bool) -> str:
    matching = "after matching depth and gene means by binomial thinning" if thinned else "without matching depth"
    return (
        f"Each gene pair's weight was compared between groups {matching}, given the parents in networks learned "
        f"from the pooled cells, with jackknife variances over {'donors' if params.get('sample_key') else 'cells'} "
        f"and a false discovery rate of {params['fdr']:g} (weighted Benjamini-Hochberg)."
    )
