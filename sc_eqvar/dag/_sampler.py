"""Order MCMC: several chains, summarized."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.checks import resolve_jobs, resolve_seed
from .._messages import ConvergenceWarning, progress_bar, warn
from .._runtime.threads import Job, Monitor, run_here, run_jobs, single_threaded_blas
from .._types import Array, Seed
from ._chain import Chain
from ._exact import Posterior
from ._model import Model
from ._problem import LATENT, Problem
from ._schedule import (
    DENSE,
    INITIAL_COLDNESS,
    MAX_RHAT,
    TOLERANCE,
    Agreement,
    Settings,
    cooling_steps,
    half_means,
    run_fixed,
    run_until_agreed,
    search_steps,
    slowdown,
    starting_orders,
)
from ._selection import Dag, dag_of, mean_slopes, selection_of
from ._top_down import top_down_order


@dataclass(frozen=True)
class SampledPosterior(Posterior):
    """A :class:`Posterior` estimated by MCMC, with its diagnostics.

    Attributes
    ----------
    converged
        Whether there were several chains, every ``rhat`` is below 1.1 and every ``monte_carlo_error``
        is within the tolerance.
    rhat
        Split Gelman-Rubin statistic of each edge's indicator.
    monte_carlo_error
        Standard error of each edge probability, from the halves of the chains.
    chain_probabilities
        ``edge_probabilities`` of each chain alone, as ``[chain, i, j]``.
    trace_steps, trace_scores
        The score at up to 1,000 steps, burn-in included, as ``[point]`` and ``[chain, point]``.
    n_iter, burn_in
        The steps that each chain made, and how many of those were not kept.
    """

    converged: bool
    rhat: Array
    monte_carlo_error: Array
    chain_probabilities: Array
    trace_steps: Array
    trace_scores: Array
    n_iter: int
    burn_in: int


def sample(
    X: ArrayLike,
    model: Model | None = None,
    *,
    n_iter: int | None = None,
    burn_in: int | None = None,
    n_chains: int = 4,
    proposal: str = "reinsert",
    init: str | ArrayLike = "itd",
    max_iter: int | None = None,
    tolerance: float = TOLERANCE,
    forbidden: ArrayLike | None = None,
    method: str = "eqvar",
    rng: Seed = 0,
    n_jobs: int | None = None,
) -> SampledPosterior:
    """Sample the posterior over orders and their DAGs.

    Parameters
    ----------
    X
        Cells by genes, at most 2,000 genes. It is centred here.
    model
        The paper's by default.
    n_iter
        Steps of each chain, burn-in included. None runs until the chains agree, and gives a
        :class:`~sc_eqvar.ConvergenceWarning` if they do not. With a number, read ``converged``.
    burn_in
        Steps not kept: half of ``n_iter`` by default. They are annealed, except in a run of fixed
        length with one of the paper's proposals.
    n_chains
        Independent chains. One chain alone never counts as converged.
    proposal
        ``"reinsert"`` (Gibbs re-insertion), or the paper's ``"adjacent"``, ``"transposition"`` or
        ``"shuffle"``.
    init
        ``"itd"`` (iterative top-down), ``"random"`` or an order.
    max_iter
        Most steps of each chain when ``n_iter`` is None. By default up to 10 million re-insertions, and
        fewer in a dense network, whose steps are slow.
    tolerance
        Largest Monte Carlo standard error of any edge probability in a converged run.
    forbidden
        Boolean matrix, true at ``[i, j]`` where i may not be a parent of j.
    method
        ``"eqvar"``, or ``"minimal_imap"`` for minimal I-MAP MCMC with the score-equivalent score, which
        does not assume equal variances.
    rng
        Seed. The result is the same for any ``n_jobs``.
    n_jobs
        Threads; all cores by default.
    """
    settings = Settings(n_iter, burn_in, n_chains, proposal, init, max_iter, tolerance)
    seed, n_threads = resolve_seed(rng), resolve_jobs(n_jobs)
    with single_threaded_blas():
        problem = Problem.from_data(X, model, forbidden, method)
    (posterior,) = sample_all([problem], settings, seed, n_threads)
    if n_iter is None and not posterior.converged:
        warn(f"The chains {convergence_advice(posterior, settings)}", ConvergenceWarning)
    return posterior


def sample_all(problems: Sequence[Problem], settings: Settings, seed: int, n_threads: int) -> list[SampledPosterior]:
    monitor = Monitor()
    seeds = np.random.SeedSequence(seed).spawn(len(problems))
    jobs = [sampling(problem, settings, own, monitor) for problem, own in zip(problems, seeds, strict=True)]
    total = None if settings.n_iter is None else settings.n_iter * settings.n_chains * len(problems)
    return run_jobs(jobs, n_threads, monitor, progress_bar("Sampling", total=total, unit=" steps"))


def sampling(
    problem: Problem, settings: Settings, seed: np.random.SeedSequence, monitor: Monitor
) -> Job[SampledPosterior]:
    chains, burn_in = yield from run_chains(problem, settings, seed, monitor)
    return summarize(chains, burn_in, settings.tolerance)


def run_chains(
    problem: Problem, settings: Settings, seed: np.random.SeedSequence, monitor: Monitor
) -> Job[tuple[list[Chain], int]]:
    """The chains at their end, and how many of their steps were burn-in."""
    init = None
    if not isinstance(settings.init, str):
        init = problem.checked_order(settings.init, "init")
    elif settings.init == "itd":
        (init,) = yield [partial(top_down_order, problem, monitor.check_in)]
    rngs = [np.random.default_rng(own) for own in seed.spawn(settings.n_chains)]
    starts = starting_orders(init, problem.n_genes, rngs)
    if problem.method == LATENT and isinstance(settings.init, str):  # top-down assumes what this model does not
        starts[1:] = starting_orders(None, problem.n_genes, rngs[1:])
    chains = yield [
        partial(Chain, problem, order, settings.proposal, rng, monitor.check_in)
        for order, rng in zip(starts, rngs, strict=True)
    ]
    if settings.n_iter is None:
        burn_in = yield from run_until_agreed(chains, settings, problem.n_genes, monitor)
    else:
        burn_in = yield from run_fixed(chains, settings, settings.n_iter, problem.n_genes)
    return chains, burn_in


def summarize(chains: Sequence[Chain], burn_in: int, tolerance: float) -> SampledPosterior:
    def by_chain(field: str) -> Array:
        halves = half_means([chain.batches for chain in chains], field)
        return (halves[::2] + halves[1::2]) / 2

    def overall(field: str) -> Array:
        return by_chain(field).mean(axis=0, dtype=np.float64)

    agreement, probability = Agreement.of(chains), overall("probability")
    best = max(chains, key=lambda chain: chain.best.score[0])
    return SampledPosterior(
        edge_probabilities=probability.T,
        edge_frequencies=overall("frequency").T,
        edge_weights=mean_slopes(overall("slope"), probability),
        mean_positions=overall("position"),
        best=selection_of(best.walker, best.best.order, best.best.score[0]),
        converged=len(chains) > 1 and agreement.holds(tolerance),
        rhat=agreement.rhat.T,
        monte_carlo_error=agreement.error.T,
        chain_probabilities=by_chain("probability").transpose(0, 2, 1),
        trace_steps=best.trace.steps,
        trace_scores=np.stack([chain.trace.scores for chain in chains]),
        n_iter=best.n_steps,
        burn_in=burn_in,
    )


def convergence_advice(posterior: SampledPosterior, settings: Settings) -> str:
    """The rest of a sentence that starts "The chains"."""
    if settings.n_chains == 1:
        return "cannot be compared, since there is only one. Use n_chains=4 to check convergence."
    if settings.proposal != "reinsert" or settings.n_iter is not None:
        remedy = "Use proposal='reinsert' with n_iter=None, which runs until they agree."
    elif slowdown(posterior.best.adjacency) > DENSE:
        remedy = "The network is dense: use one cell type or `max_cells`, raise `c0`, or raise `max_iter`."
    else:
        remedy = "Raise `max_iter`, use fewer genes, or raise `c0` for a sparser network."
    n_unsure = np.sum((posterior.rhat >= MAX_RHAT) | (posterior.monte_carlo_error > settings.tolerance))
    return (
        f"disagree on {n_unsure} edges after {posterior.n_iter:,} steps (largest R-hat "
        f"{posterior.rhat.max():.2f}, largest error {posterior.monte_carlo_error.max():.3f}), so another "
        f"seed would give another network. {remedy}"
    )


def short_run(problem: Problem, n_iter: int, seed: np.random.SeedSequence, monitor: Monitor) -> SampledPosterior:
    """One annealed chain on the calling thread, for uses that need many networks and no proof of convergence."""
    return run_here(sampling(problem, Settings(n_iter, n_chains=1), seed, monitor))


def annealed_dags(
    problem: Problem,
    seeds: Sequence[np.random.SeedSequence],
    monitor: Monitor,
    each: Callable[..., Iterable[Dag]] = map,
) -> list[Dag]:
    """The best DAG that an annealed chain meets, for each seed."""
    start = top_down_order(problem, monitor.check_in)
    new_chain = partial(Chain, problem, start, "reinsert", np.random.default_rng(0), monitor.check_in, traced=False)
    idle: SimpleQueue[Chain] = SimpleQueue()
    idle.put(first := new_chain())
    at_start = dag_of(first.walker, start)
    if not at_start.adjacency.any() and not problem.can_have_edges():
        return [at_start] * len(seeds)
    n_steps = search_steps(at_start.adjacency)

    def annealed(seed: np.random.SeedSequence) -> Dag:
        try:
            chain = idle.get_nowait()
        except Empty:  # `each` runs them side by side
            chain = new_chain()
        chain.restart(start, np.random.default_rng(seed))
        chain.search(n_steps, cooling_steps(n_steps), INITIAL_COLDNESS)
        best = dag_of(chain.walker, chain.best.order)
        idle.put(chain)
        return best

    return list(each(annealed, seeds))
