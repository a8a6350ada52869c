"""How much of a network would come back in another sample, and what no difference looks like."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_integer, check_number, resolve_jobs, resolve_seed
from .._data.options import chosen_sample_key
from .._data.units import Units, in_units
from .._messages import Notes, progress_bar
from .._networks.resampling import CellSums, Residuals, permuted
from .._runtime.threads import Monitor, as_job, run_jobs, single_threaded_blas
from .._store import uns
from .._store.records import Networks, Stability
from .._store.reload import reload, stored_priors, stored_problem
from .._types import Array, Seed
from ..dag._internal import CUTOFFS, LATENT, Problem, edge_overlap, oriented_links, short_run, unit_variance

SWEEPS = 400


def edge_stability(
    adata: AnnData,
    *,
    n_resamples: int = 100,
    n_permutations: int = 20,
    cutoff: float = 0.5,
    sample_key: str | bool | None = None,
    n_iter: int | None = None,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key: str = uns.NETWORKS_KEY,
    copy: bool = False,
) -> AnnData | None:
    """Refit the networks to resampled cells or donors, and to permuted group labels.

    A posterior probability takes the model as true. Stability does not: it is the share of bootstrap
    samples in which an edge comes back. Each refit is one short chain, so an edge on which chains are slow
    to agree looks less stable than it is.

    Parameters
    ----------
    adata
        The object that :func:`eqvar_dag` ran on, with its values unchanged.
    n_resamples
        Bootstrap samples of each group.
    n_permutations
        Permutations of the labels of each group and the reference. They give the band in
        :func:`sc_eqvar.pl.cutoff_curve`. A joint fit has none.
    cutoff
        A refit has a pair if it links the two with a probability above this.
    sample_key
        Column of ``obs`` with the donors, who are then resampled and permuted whole. By default that of
        :func:`eqvar_dag`. False takes cells as the unit.
    n_iter
        Steps of each refit; 400 a gene by default.
    rng, n_jobs, key, copy
        As in :func:`differential_edges`.

    Returns
    -------
    None, or the copy. ``adata.uns[key]["edge_stability"]`` holds ``edge_shares`` and ``permutations``. Read
    them with :func:`sc_eqvar.get.edge_stability` and :func:`~sc_eqvar.get.permutation_band`.
    """
    uns.check_destination(adata, key, copy)
    networks = uns.load(adata, key, Networks)
    check_integer("n_resamples", n_resamples, 1)
    check_integer("n_permutations", n_permutations, 0)
    check_integer("n_iter", n_iter, 4, optional=True)
    check_number("cutoff", cutoff, 0, 1)
    seed, n_threads, notes, monitor = resolve_seed(rng), resolve_jobs(n_jobs), Notes(), Monitor()
    params, groups = networks.params, networks.groups
    sample_key, n_steps = chosen_sample_key(sample_key, params), n_iter or SWEEPS * len(networks.genes)

    data, is_latent = reload(adata, networks, sample_key), params["method"] == LATENT
    data = data.with_cells(in_units(data, notes))
    with single_threaded_blas():
        units = Units.of(data, seed)
        for group, name in enumerate(groups):
            units.require_donors(group, name)
        residuals = [Residuals.of(data, units, group, latent=is_latent) for group in range(len(groups))]
    template = stored_problem(networks, stored_priors(params).forbidden(data.genes))

    def problem_of(sums: CellSums, group: int) -> Problem:
        n_cells, run = max(round(sums.effective_cells), 5), networks.runs.iloc[group]
        return replace(
            template,
            gram=unit_variance(sums.gram, n_cells) if params["scale"] else sums.gram,
            n_cells=n_cells,
            model=replace(template.model, alpha=float(run["power"])),
            noise=sums.noise / sums.effective_cells if is_latent else None,
            n_programs=int(run["n_programs"]),
        )

    def refit(problem: Problem, random: np.random.Generator) -> Array:
        return short_run(problem, n_steps, np.random.SeedSequence(resolve_seed(random)), monitor).edge_probabilities

    def resample(fitted: list[int], number: int) -> Array:
        random = np.random.default_rng([seed, 0, fitted[0], number])
        problems = [problem_of(residuals[group].bootstrap(random), group) for group in fitted]
        problem = Problem.joint(problems, networks.expressed)[0] if networks.is_joint else problems[0]
        return np.flatnonzero(oriented_links(refit(problem, random), cutoff))

    def permute(group: int, number: int) -> pd.DataFrame:
        random = np.random.default_rng([seed, 1, group, number])
        one, other = (
            refit(problem_of(sums, group), random) for sums in permuted(residuals[0], residuals[group], random)
        )
        return pd.DataFrame(edge_overlap(one, other, CUTOFFS)).assign(group=groups[group], permutation=number)

    fits = [list(range(len(groups)))] if networks.is_joint else [[group] for group in range(len(groups))]
    n_permutations *= not networks.is_joint  # it has the same network under any labels
    resamples = [partial(resample, fitted, k) for fitted in fits for k in range(n_resamples)]
    permutations = [partial(permute, group, k) for group in range(1, len(groups)) for k in range(n_permutations)]
    bar = progress_bar("Refitting", total=n_steps * (len(resamples) + 2 * len(permutations)), unit=" steps")
    results = run_jobs(map(as_job, [*resamples, *permutations]), n_threads, monitor, bar)

    counts = np.zeros(networks.edge_probabilities.shape)
    for number, links in enumerate(results[: len(resamples)]):
        for group in fits[number // n_resamples]:
            counts[group].flat[links] += 1
    counts *= networks.expressed[:, :, None] & networks.expressed[:, None]
    table = pd.concat(results[len(resamples) :]) if permutations else pd.DataFrame()
    notes.decide(
        f"Refitted {'the joint network' if networks.is_joint else 'each group'} to {n_resamples} resamples of its "
        f"{'donors' if sample_key else 'cells'}."
    )
    settings: dict[str, Any] = {"n_resamples": n_resamples, "n_permutations": n_permutations, "cutoff": cutoff}
    settings |= {"sample_key": sample_key, "n_iter": n_steps, "rng": seed}
    record = Stability(settings, notes.decisions, notes.caveats, counts / n_resamples, table)
    return uns.store(adata, key, record, copy=copy)
