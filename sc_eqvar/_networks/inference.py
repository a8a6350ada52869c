"""The steps of `tl.eqvar_dag`, from its arguments to the record of its networks."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from anndata import AnnData

from .._arguments.checks import check_choice, from_arguments, resolve_jobs, resolve_seed
from .._arguments.labels import as_list, label
from .._data.genes.names import GeneIndex
from .._data.genes.priors import Priors, require_parents
from .._data.genes.technical import note_technical
from .._data.matrix.source import column
from .._data.options import Options
from .._data.pipeline import adjust, prepare
from .._findings.empty_networks import note_empty
from .._latent.networks import note_latent_fit, on_latent_scale
from .._messages import ConvergenceWarning, Notes, listing
from .._runtime.threads import single_threaded_blas
from .._states.learning import MIN_GENES, checked_state_count
from .._states.tables import StateTables
from .._store.records import Networks
from .._types import Array
from ..dag import Model, SampledPosterior
from ..dag._internal import (
    LATENT,
    METHODS,
    Problem,
    Settings,
    check_programs,
    convergence_advice,
    oriented_links,
    sample_all,
    sample_all_latent,
    unit_variance,
)
from .beyond_states import NoStatesError, state_links, take_out_states
from .joint import sample_jointly
from .record import networks_record


def infer_networks(
    adata: AnnData,
    arguments: Mapping[str, Any],
    notes: Notes,
    of_scan: StateTables | None = None,
    *,
    needs_states: bool = True,
    describes_fit: bool = True,
) -> Networks:
    """`arguments` are all those of `tl.eqvar_dag`. `of_scan` has states that need not be learned again.

    Unless it `needs_states`, it goes on without those that cannot be learned. Unless it `describes_fit`, it
    speaks only of the cells and genes.
    """
    options, model, settings = _checked(arguments)
    method, n_programs, cell_type_key = arguments["method"], arguments["n_programs"], arguments["cell_type_key"]
    n_threads, state_count = resolve_jobs(arguments["n_jobs"]), checked_state_count(arguments["n_states"], 0)

    with single_threaded_blas():
        source = options.source(adata)
        index = GeneIndex(source, options.gene_symbols, arguments["gene_aliases"], arguments["exclude_genes"])
        if cell_type_key is not None:
            column(adata.obs, cell_type_key, "cell_type_key")
        (data, filters), states = (
            prepare(adata, index, arguments["genes"], arguments["mask_obs"], options, notes),
            StateTables(),
        )
        try:
            if state_count != 0:
                data, states = take_out_states(adata, data, filters, source, state_count, cell_type_key, notes, of_scan)
        except NoStatesError as error:
            if needs_states:
                raise
            notes.caution(f"Cell states were not taken out, so they may account for many links. {error}")
            arguments = {**arguments, "n_states": 0}
        data, moments, filters = adjust(data, filters, notes)
        of_states = states._asdict() | {"state_links": state_links(data, states.states, model)}
        priors = Priors.of(index, arguments["regulators"], arguments["forbidden_edges"], notes)
        require_parents(forbidden := priors.forbidden(data.genes))
        problems = [
            Problem(unit_variance(gram, n_cells) if options.scale else gram, n_cells, model, forbidden, method)
            for gram, n_cells in zip(moments.grams, moments.effective_cells, strict=True)
        ]
        if method == LATENT:
            problems = [on_latent_scale(problem, data, group) for group, problem in enumerate(problems)]
    notes = notes if describes_fit else Notes(quiet=True)
    if options.scale:
        notes.caution("scale=True erases differences in variance, so the directions mean little.")
    started = (
        settings if isinstance(settings.init, str) else replace(settings, init=_order_of(settings.init, data.genes))
    )
    if method == LATENT:
        posteriors: list[Any] = sample_all_latent(problems, n_programs, started, options.rng, n_threads)
    elif data.expressed is not None and len(problems) > 1:
        posteriors = sample_jointly(problems, data.expressed, started, options.rng, n_threads)
    else:
        posteriors = sample_all(problems, started, options.rng, n_threads)
    _describe(data.groups, posteriors, settings, options.joint, notes)
    linked = sum(oriented_links(posterior.edge_probabilities, 0.5) * 1 for posterior in posteriors)
    note_technical(data.genes, np.sum(linked, axis=0) + np.sum(linked, axis=1), "links", notes)

    params = options.params() | asdict(model) | asdict(settings) | priors.params()
    params |= {name: arguments[name] for name in ("method", "n_programs", "n_states", "cell_type_key", "joint")}
    mask_obs = arguments["mask_obs"]
    params |= {"exclude_genes": index.exclusions, "mask_obs": mask_obs if isinstance(mask_obs, str) else None}
    del params["trait"], params["interaction"]  # they belong to the tests
    with single_threaded_blas():
        networks = networks_record(
            data, moments, filters, problems, posteriors, params, of_states, adata.obs_names, notes
        )
    if describes_fit:
        note_empty(adata, index, data, networks, notes)
    _describe_assumptions(networks, state_count == 0 and source.n_genes >= len(data.genes) + MIN_GENES, notes)
    return networks


def _checked(arguments: Mapping[str, Any]) -> tuple[Options, Model, Settings]:
    init = (
        arguments["init"]
        if isinstance(arguments["init"], str)
        else [label(gene) for gene in as_list(arguments["init"])]
    )
    arguments = {**arguments, "rng": resolve_seed(arguments["rng"]), "init": init}
    options, model = from_arguments(Options, arguments), from_arguments(Model, arguments)
    settings = from_arguments(Settings, arguments)
    check_choice("method", method := arguments["method"], METHODS)
    if options.joint and (method != "eqvar" or options.scale):
        raise ValueError("joint=True extends the equal-variance model. Leave out `method` and `scale`.")
    check_programs(arguments["n_programs"])
    if method != LATENT and arguments["n_programs"] != "auto":
        raise ValueError("`n_programs` belongs to method='latent'. Choose that, or leave it out.")
    if method == LATENT and (options.scale or settings.proposal != "reinsert"):
        raise ValueError(
            "method='latent' learns each gene's variance and has its own moves. Leave out `scale` and `proposal`."
        )
    if method == LATENT and checked_state_count(arguments["n_states"], 0) != 0:
        raise ValueError("method='latent' has hidden programs in place of cell states. Leave out `n_states`.")
    return options, model, settings


def _describe_assumptions(networks: Networks, has_all_genes: bool, notes: Notes) -> None:
    runs = networks.runs.set_index("group")
    if networks.params["method"] == LATENT:
        note_latent_fit(runs, networks.params["alpha"], networks.preprocessing["has_counts"], notes)
    failing = runs[networks.directions_assumed & (networks.edge_probabilities.max(axis=(1, 2)) > 0.5)]
    if len(failing):
        noise = failing["noise_share"].max()
        share = "" if np.isnan(noise) else f", and counting noise is {noise:.0%} of the median gene's variance"
        notes.caution(
            f"In {listing(failing.index)} the directions follow from the assumption of equal variances alone, and it "
            f"does not hold: log error variances spread by {failing['variance_spread'].max():.2f}{share}. Do not "
            "report directions, which say which gene acts on which, from this result."
        )
    is_plain = networks.params["n_states"] == 0 and networks.params["method"] != LATENT
    if is_plain and has_all_genes and (networks.edge_probabilities > 0.5).any():
        notes.caution(
            "On real cells most links come from cell states, which link random genes too. For the links that belong "
            "to these genes, use n_states='auto'."
        )


def _order_of(init: Any, genes: Array) -> Array:
    position = {gene: k for k, gene in enumerate(genes)}
    if missing := set(genes) - set(init):
        raise ValueError(f"`init` must list every gene by name, sources first, but lacks {listing(sorted(missing))}.")
    return np.array([position[gene] for gene in dict.fromkeys(init) if gene in position])


def _describe(
    groups: list[str], posteriors: list[SampledPosterior], settings: Settings, joint: bool, notes: Notes
) -> None:
    links = np.array([oriented_links(posterior.edge_probabilities, 0.5) for posterior in posteriors])
    counts = ", ".join(f"{own.sum():,} in {name!r}" for name, own in zip(groups, links, strict=True))
    fits = dict(zip(map(repr, groups), posteriors, strict=True))
    if joint and len(groups) > 1:
        counts, fits = f"{links.any(axis=0).sum():,} in the groups' joint network", {"the joint fit": posteriors[0]}
    agreed = " The chains agree." if all(posterior.converged for posterior in posteriors) else ""
    notes.decide(f"Links with a probability above 0.5: {counts}.{agreed}")
    for name, posterior in fits.items():
        if not posterior.converged:
            notes.warn(f"The chains of {name} {convergence_advice(posterior, settings)}", ConvergenceWarning)
