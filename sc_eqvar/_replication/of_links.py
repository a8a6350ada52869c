"""A network's links, and its pairs that differ, in a second cohort.

A link's slope is taken given its target's parents in the first network, in each of the second cohort's groups, beyond
that cohort's own donors and states. The groups' slopes are then averaged by their precisions.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._compare.contrast import CELLS_AS_UNIT
from .._data.genes.names import GeneIndex
from .._data.obs.cells import ALL_CELLS, MIN_CELLS, TooLittleDataError
from .._data.obs.labels import labelled
from .._messages import Notes
from .._networks.differences import differences_of
from .._networks.inference import infer_networks
from .._networks.links import CONFIRMING_Z, LINKED, GroupCells, given_parents
from .._networks.verdicts import link_evidence
from .._store.records import Differences, Networks
from .._store.reload import reload, stored_source
from .._store.uns import as_loaded
from ..dag._internal import oriented_links
from .cohort import Cohort
from .table import LINK, Claim

LEAST_DETECTION = 0.03  # a link needs far fewer counts to be confirmed than to be found
# The second cohort's own posterior is not used, so its chain is as short as can be.
NO_SAMPLING = {"n_iter": 4, "n_chains": 1, "init": "random"}


def link_claims(
    networks: Networks, differences: Differences | None, cohort: Cohort, defaults: Mapping[str, Any], notes: Notes
) -> list[Claim]:
    """`defaults` are those of `tl.eqvar_dag`."""
    links, changes = _links(networks), _changes(differences)
    if not links and not changes:
        return []
    mask, split = cohort.mask, networks.preprocessing.get("scan_row", ["", ALL_CELLS])[1]
    if split != ALL_CELLS and cohort.arguments["splitby"] is not None:
        if reason := cohort.lacks("splitby", [split]):
            raise ValueError(reason)
        mask = cohort.cells_of(split)
    own = _prepared(networks, differences, cohort, mask, defaults, notes)
    index = GeneIndex(
        stored_source(cohort.adata, own), own.params.get("gene_symbols"), cohort.arguments["gene_aliases"]
    )
    place = {name: k for k, name in enumerate(own.genes)}
    places = {gene: place.get(index.names[column], -1) for gene in networks.genes if (column := index.find(gene)) >= 0}
    for claim in links + changes:
        for gene in (claim["source"], claim["target"]):
            if places.get(gene, -1) < 0:
                claim["reason"] = (
                    f"{gene} is {'too rarely detected in' if gene in places else 'not in'} the second cohort."
                )
    _test_links([one for one in links if "reason" not in one], places, own, cohort)
    if differences is not None:
        _test_changes([one for one in changes if "reason" not in one], places, differences, own, cohort, notes)
    return [claim | {"split": split} for claim in links + changes]


def _links(networks: Networks) -> list[Claim]:
    """Each has the weight of the group in which it is clearest."""
    probabilities, genes = networks.edge_probabilities, np.array(networks.genes, object)
    is_linked = np.any(networks.link_probabilities > LINKED, axis=0)
    if not len(ends := np.argwhere(is_linked & oriented_links(probabilities.sum(axis=0), 0))):
        return []
    evidence = [link_evidence(networks, None, k, *ends.T) for k in range(len(networks.groups))]
    weights = np.nan_to_num([one["weight"] for one in evidence])
    clearest = np.argmax(np.abs(weights) / [one["error"].fillna(1) for one in evidence], axis=0)
    return [
        {"kind": LINK, "name": f"{source} with {target}", "source": source, "target": target, "parents": parents}
        | {"effect": weights[group, number], "measure": "weight"}
        for number, (group, regression) in enumerate(zip(clearest, given_parents(probabilities, ends), strict=True))
        for target, source, *parents in [genes[regression]]
    ]


def _changes(differences: Differences | None) -> list[Claim]:
    return [
        {"kind": LINK, "name": f"{row.source} with {row.target}, {row.change} in {row.group}", "group": row.group}
        | {"source": row.source, "target": row.target, "effect": row.difference, "measure": "difference in weight"}
        for row in ([] if differences is None else differences.pairs[differences.pairs["significant"]].itertuples())
    ]


def _prepared(
    networks: Networks,
    differences: Differences | None,
    cohort: Cohort,
    mask: Any,
    defaults: Mapping[str, Any],
    notes: Notes,
) -> Networks:
    """The second cohort's cells, genes and states, as a stored result has them."""
    params, given = networks.params, cohort.arguments
    arguments = {**defaults, **{name: value for name, value in given.items() if name in defaults}} | NO_SAMPLING
    arguments |= {name: params[name] for name in ("regress_depth", "c0", "edge_guard", "max_parents") if name in params}
    arguments |= {"genes": networks.genes, "mask_obs": mask, "joint": True, "depth_filter": False}
    arguments |= {"n_states": "auto" if len(networks.states) else 0, "cell_type_key": given["splitby"]}
    arguments["min_detection"] = min(params["min_detection"], LEAST_DETECTION)
    if given["groupby"] is not None:
        sizes = labelled(cohort.adata, given["groupby"], "groupby")[mask].value_counts()
        large = list(sizes.index[sizes >= MIN_CELLS])
        arguments["groups"] = large or None
        first = cohort.called(networks.groups[0] if differences is None else differences.params["reference"])
        arguments["reference"] = first if sizes.get(first, 0) >= MIN_CELLS else next(iter(large), None)
    elif len(networks.groups) > 1:
        notes.caution(
            "The second cohort's cells are taken as one group. If it has conditions, name them with `groupby`."
        )
    return as_loaded(infer_networks(cohort.adata, arguments, notes, needs_states=False, describes_fit=False))


def _test_links(links: list[Claim], places: dict[str, int], own: Networks, cohort: Cohort) -> None:
    if not links:
        return
    data, regressions = reload(cohort.adata, own, own.params.get("sample_key")), []
    for link in links:
        regressions.append(
            [places[gene] for gene in (link["target"], link["source"], *link["parents"]) if places.get(gene, -1) >= 0]
        )
        if lacking := [gene for gene in link["parents"] if places.get(gene, -1) < 0]:
            link["reason"] = f"It is not given {', '.join(lacking)}, which the second cohort lacks."
    weights, errors = np.stack([GroupCells(data, k).slopes(regressions)[:2] for k in range(len(data.groups))], axis=1)
    for link, of_groups, precisions in zip(links, weights.T, errors.T**-2.0, strict=True):
        if not precisions.any():
            link["reason"] = "No group of the second cohort expresses both genes."
            continue
        weight, error = np.average(of_groups, weights=precisions), precisions.sum() ** -0.5
        ends = {"other_low": weight - CONFIRMING_Z * error, "other_high": weight + CONFIRMING_Z * error}
        link |= ends | {"other_effect": weight, "pval": 2 * ndtr(-abs(weight) / error)}


def _test_changes(
    changes: list[Claim], places: dict[str, int], differences: Differences, own: Networks, cohort: Cohort, notes: Notes
) -> None:
    is_along_trait = bool(differences.params.get("trait"))
    trait = cohort.arguments["trait"] if is_along_trait else None
    for change in changes:
        if is_along_trait and trait is None:
            change["reason"] = "The second cohort has no such trait. Name its own with `trait`."
        elif not is_along_trait and (
            reason := cohort.lacks("groupby", [differences.params["reference"], change["group"]])
        ):
            change["reason"] = reason
    if not (changes := [change for change in changes if "reason" not in change]):
        return
    reason, tests = "A group of the second cohort has too few donors, or too few counts of these genes.", {}
    try:
        if not is_along_trait and own.groups[0] != cohort.called(differences.params["reference"]):
            raise TooLittleDataError(f"Too few cells: the second cohort's reference has under {MIN_CELLS}.")
        settings = {"trait": trait, "fdr": 1, "rng": own.params["rng"], "n_jobs": cohort.arguments["n_jobs"]}
        for row in differences_of(cohort.adata, own, Notes(quiet=True), test="edges", **settings).pairs.itertuples():
            tests["" if is_along_trait else row.group, frozenset((row.source, row.target))] = row
    except TooLittleDataError as error:
        reason = str(error)
    if tests and own.params.get("sample_key") is None:
        notes.caution(CELLS_AS_UNIT)
    for change in changes:
        pair = frozenset(own.genes[places[change[end]]] for end in ("source", "target"))
        if (row := tests.get(("" if is_along_trait else cohort.called(change["group"]), pair))) is None:
            change["reason"] = reason
        else:
            change |= {
                "other_effect": row.difference,
                "other_low": row.ci_low,
                "other_high": row.ci_high,
                "pval": row.pval,
            }
