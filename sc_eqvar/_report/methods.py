"""A methods paragraph, from the settings that were stored."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import pandas as pd

from .._arguments.built_in_sets import CREDIT
from .._compare.covariates import UNAFFORDABLE
from .._data.genes.names import BY_ORTHOLOGUE, BY_TABLE
from .._data.genes.table import TABLE_CREDIT
from .._data.obs.depth import UNKNOWN
from .._messages import listed
from .._replication.table import LINK
from .._scan.table import OK
from .._store.earlier.results import has_present_tests
from .._store.records import Differences, Networks, Replication, Scan
from .design import design_sentences

PAPER = "Chang, Cai and Zhou 2024"
SAMPLERS = {
    "eqvar": f"equal-variance order MCMC ({PAPER})",
    "minimal_imap": "minimal I-MAP MCMC (Agrawal, Uhler and Broderick 2018)",
}
ASSOCIATION = (
    "Links are associations between genes across cells, given the other genes in the network. They can come "
    "from regulation, or from cell states, subtypes and genes that were left out."
)
STATES = (
    "Cell states were the rotated principal components of each cell type's most detected genes, with signatures of "
    "stress, the cell cycle and other cell types. Wiring was tested in the same way as the whole network, after those "
    "states, measured without the set's own genes, were regressed out and balanced between groups by overlap weights "
    "(Li, Morgan and Zaslavsky 2018). That p-value was combined, by the Cauchy method, with one for the mean "
    "covariance of all the set's genes, rare ones too{}."
)
RESPONSE = ", and with one for the slopes of its genes on the states"
STATE_TESTS = "Each state's variance and mean in each unit were compared by the same linear model."
WHOSE = "Chang, Cai and Zhou give {}. Steps without a citation are sc_eqvar's own."
BEYOND_STATES = (
    "Genes were also regressed on {} cell states, which were rotated principal components of the most detected genes, "
    "measured without the network's own."
)
JOINT_FIT = (
    "All groups shared the order and the graph, and each had its own slopes. A gene counted only in the groups that "
    "expressed it."
)
CONFIRMATION = (
    "A link was confirmed in a group if the 95% interval of its slope, given its target's other parents, left out 0 "
    "(sandwich variance between cells; White 1980)."
)
LEVELS = (
    "A set's level was the sum of its genes' total counts in each unit, each divided by its mean over the units plus "
    "10, relative to the same sum of all other genes. Its logarithm was tested by the same linear model, with the "
    "variance between genes added."
)
SIGNED = "Genes of negative weight counted against the others."
DISTINCT_LEVELS = (
    "Sets were tested again without the genes of stronger changes of level, and without those that another cell type's "
    "RNA explained."
)
FINDINGS = (
    "Calls that rested on the same genes or cells made one finding, and the findings of all kinds were "
    "adjusted together, at a false discovery rate of {:g} (after Katsevich, Sabatti and Bogomolov 2023)."
)


def networks_methods(networks: Networks, differences: Differences | None) -> str:
    params, steps, runs = networks.params, networks.preprocessing, networks.runs
    has_depth = steps["depth"] != UNKNOWN
    sentences = [f"Gene networks were inferred with sc_eqvar {networks.package_version}."]
    if has_depth:
        sentences.append(_cells_kept(params, is_shared=len(networks.groups) > 1))
    target = f" to {steps['target_sum']:,.0f} a cell" if steps.get("target_sum") else ""
    is_latent = params["method"] == "latent"
    lengths = " and ".join(f"{n:,}" for n in runs["n_iter"][: 1 if networks.is_joint else None])
    sentences += [
        f"{len(networks.genes)} genes were used, in {runs['n_cells'].sum():,} cells.",
        f"Each was detected in at least {params['min_detection']:.0%} of the cells of "
        f"{'some' if networks.is_joint else 'every'} group." * bool(params["min_detection"]),
        _latent_model(networks)
        if is_latent
        else f"The {steps['values']} were {steps['transform'].replace(' by depth', target)}, then "
        f"{_adjustment(params, has_depth)}. {'One' if networks.is_joint else 'For each group, a'} posterior over "
        "directed acyclic graphs was sampled by "
        f"{SAMPLERS[params['method']]}, with {_model(params)} and '{params['proposal']}' moves.",
        JOINT_FIT * networks.is_joint,
        BEYOND_STATES.format(networks.states["state"].nunique()) * bool(len(networks.states)),
        f"There were {params['n_chains']} chains of {lengths} steps (seed {params['rng']}).",
        f"Every edge had a split R-hat below 1.1, and a Monte Carlo error up to {networks.monte_carlo_error.max():.2g}."
        if runs["converged"].all()
        else "The chains did not converge.",
        CONFIRMATION * (len(networks.groups) > 1 and len(networks.links) > 0),
    ]
    if differences is not None:
        thinned, tested = bool(differences.comparisons["thinned"].all()), differences.params
        is_other_release = differences.package_version != networks.package_version
        sentences += [
            f"Differences were tested with sc_eqvar {differences.package_version}." * is_other_release,
            design_sentences(differences.comparisons, tested, differences.donor_scores),
            _counts(tested),
            "The tests used the cells outside the shared range of depth too." * _returns_cells(params, thinned),
            _test(differences, thinned, is_latent=is_latent and not thinned),
            _whole(differences, params.get("covariates")),
            _wiring(differences.comparisons) * ("beyond_states" in differences.comparisons),
        ]
    sentences.append(_whose(params, filters_depth=has_depth and len(networks.groups) > 1))
    return " ".join(filter(None, sentences)) + _gene_sources(networks)


def scan_methods(scan: Scan) -> str:
    params, table, thinned = scan.params, scan.table, bool(scan.table["thinned"].any())
    within = f" within each value of '{params['splitby']}'" if params.get("splitby") else ""
    compared = f"along '{params['trait']}'" if params.get("trait") else f"between the groups of '{params['groupby']}'"
    sentences = [
        f"{table['gene_set'].nunique():,} gene sets were compared {compared}{within} with sc_eqvar "
        f"{scan.package_version} (seed {params['rng']}).",
        f"The scan was begun, and its first results computed, with release {params.get('begun_by')}."
        * bool(params.get("begun_by")),
        f"Each test asked whether that difference depends on '{params.get('interaction')}'."
        * bool(params.get("interaction")),
        design_sentences(table[table["status"] == OK], params, scan.donor_scores),
        _counts(params),
        _cells_kept(params, is_shared=not thinned and not params.get("trait")),
        f"A set's network was tested where {params['min_genes']} to {params['max_genes']} of its genes were detected "
        f"in at least {params['min_detection']:.0%} of the cells of every group.",
        f"Expression was {_adjustment(params, True)}.",
        _whole(scan, params.get("covariates")),
        _wiring(table) * bool(table["beyond_states"].any()),
        STATE_TESTS * bool(len(scan.states)),
        LEVELS * bool(table["pval_level"].notna().any()),
        SIGNED * bool((scan.members["sign"] < 0).any()),
        "The p-values of each test were adjusted across the scan (Benjamini and Hochberg 1995).",
        DISTINCT_LEVELS * (scan.format_version >= 4 and bool(table["pval_level"].notna().any())),
        FINDINGS.format(params["fdr"]),
    ]
    if params["pair_tests"] != "none":
        sentences.append(
            f"Pooled networks were learned with the equal-variance score ({PAPER}), with {_model(params)}."
        )
        sentences += [_test(scan, thinned), WHOSE.format("the score of those networks")]
    else:
        sentences.append("These tests are sc_eqvar's own.")
    return " ".join(filter(None, sentences)) + _gene_sources(scan)


def replication_methods(replication: Replication) -> str:
    params = replication.params
    units = "donors" if params.get("sample_key") else "cells"
    of_links = (
        "A link's slope was taken given its target's parents, within that cohort's own groups, donors and states."
    )
    of_findings = (
        f"Levels and wiring were tested on the same genes, between {units}, and states were scored with the weights "
        "from the first cohort."
    )
    return (
        f"Only what was found was tested in the second cohort, with sc_eqvar {replication.package_version}. "
        f"{of_links if (replication.table['kind'] == LINK).any() else of_findings} The tests were one-sided where "
        "the result had a direction, and were "
        f"adjusted among themselves at a false discovery rate of {params['fdr']:g} (Benjamini and Hochberg 1995)."
    )


def references(text: str) -> list[str]:
    """The works that it cites, in full."""
    lines = (files(__package__) / "references.tsv").read_text(encoding="utf-8").splitlines()
    return [full for short, full in (line.split("\t") for line in lines) if short in text]


def _wiring(table: pd.DataFrame) -> str:
    return STATES.format(RESPONSE * bool("pval_response" in table and table["pval_response"].notna().any()))


def _whose(params: Mapping[str, Any], *, filters_depth: bool) -> str:
    parts = ["the depth filter"] * (filters_depth and params["depth_filter"] is True)
    if params["method"] == "eqvar":
        parts += ["the score", *["the moves"] * (params["proposal"] != "reinsert")]
    parts += ["the sampling over orders"] * (params["method"] != "minimal_imap")
    return WHOSE.format(listed(parts, len(parts))) * bool(parts)


def _cells_kept(params: Mapping[str, Any], *, is_shared: bool) -> str:
    """`is_shared` says whether depth_filter=True had any effect."""
    sentences = []
    if size := params.get("max_cells"):
        sentences.append(f"At most {size:,} cells were drawn at random, evenly over the groups and any donors.")
    if not isinstance(limits := params["depth_filter"], bool):
        bounds = f"at least {limits[0]:,.0f}" if limits[1] == float("inf") else "{:,.0f} to {:,.0f}".format(*limits)
        sentences.append(f"Cells were kept if they had {bounds} counts in all.")
    elif limits and is_shared:
        sentences.append("Cells were kept if their sequencing depth lay in the range that all groups shared.")
    return " ".join(sentences)


def _returns_cells(params: Mapping[str, Any], thinned: bool) -> bool:
    return thinned and params["depth_filter"] is True and params.get("groupby") is not None


def _counts(params: Mapping[str, Any]) -> str:
    if not (counts := params.get("counts")):
        return ""
    origin = "recovered from the normalized values" if "recovered" in counts else "that the values were made from"
    return f"The tests used the counts {origin}."


def _gene_sources(result: Networks | Scan) -> str:
    sentences = [result.params.get(CREDIT), *(text for text in result.caveats if "regardless of case" in text)]
    sentences += [TABLE_CREDIT] * any(rule in text for text in result.decisions for rule in (BY_TABLE, BY_ORTHOLOGUE))
    return "".join(f" {sentence}" for sentence in sentences if sentence)


def _whole(result: Differences | Scan, covariates: list[str] | None) -> str:
    if result.params["test"] == "edges":
        return "A whole network's p-value combined those of its pairs by the method of Simes (Simes 1986)."
    units = "donors" if result.params.get("sample_key") else "random blocks of cells"
    if covariates and result.params.get("sample_key"):
        names = ", ".join(covariates)
        is_earlier = not has_present_tests(result.format_version)
        units += f", with those of {names} that are constant within them" if is_earlier else f", adjusted for {names}"
        units += " as far as the design allowed" * any(UNAFFORDABLE in text for text in result.caveats)
    return (
        f"A whole network was tested by a linear model of its genes' covariances between {units}, with sandwich "
        "variances (MacKinnon and White 1985; Bell and McCaffrey 2002). A rotation test, a t test of overall coupling "
        "and moderated t tests of single pairs (Smyth 2004) were combined by the Cauchy method (Liu and Xie 2020)."
    )


def _latent_model(networks: Networks) -> str:
    has_counts, runs = networks.preprocessing["has_counts"], networks.runs
    programs, powers = (" and ".join(f"{value:.2g}" for value in runs[name]) for name in ("n_programs", "power"))
    return (
        f"{'Counts were modelled as Poisson-lognormal. Latent expression' if has_counts else 'Log expression'}, "
        f"{_adjustment(networks.params, networks.preprocessing['depth'] != UNKNOWN)}, followed a linear "
        f"directed acyclic graph with lognormal error variances and {programs} hidden programs, which extends the "
        f"equal-variance model ({PAPER}). "
        f"Its posterior, with the likelihood to the power {powers}, was sampled by Metropolis-Hastings."
    )


def _adjustment(params: Mapping[str, Any], has_depth: bool) -> str:
    terms = ["log depth"] * (params["regress_depth"] and has_depth)
    if covariates := params.get("covariates"):
        terms.append(f"those of {', '.join(covariates)} that vary between a donor's cells")
    unit = listed(["group", *(f"'{params[name]}'" for name in ("sample_key", "library_key") if params.get(name))])
    return f"centred within {unit}" + (f" and regressed on {', '.join(terms)}" if terms else "")


def _model(params: Mapping[str, Any]) -> str:
    text = ", ".join(f"{name} = {params[name]:g}" for name in ("c0", "alpha", "gamma", "kappa"))
    if params["edge_guard"] and params.get("method") != "minimal_imap":
        text += " and the edge guard"
    return text + (f", with only {len(params['regulators'])} regulators as parents" if params.get("regulators") else "")


def _test(result: Differences | Scan, thinned: bool, *, is_latent: bool = False) -> str:
    params = result.params
    matching = "after matching depth and gene means by binomial thinning" if thinned else "without matching depth"
    matching = "on the latent scale" if is_latent else matching
    compared = "along the trait" if params.get("trait") else "between groups"
    return (
        f"Each gene pair's weight was compared {compared} {matching}, given the parents in networks learned "
        f"from the pooled cells, with jackknife variances over {'donors' if params.get('sample_key') else 'cells'} "
        f"and a false discovery rate of {params['fdr']:g} (weighted Benjamini-Hochberg; Genovese, Roeder and Wasserman "
        "2006)."
    )
