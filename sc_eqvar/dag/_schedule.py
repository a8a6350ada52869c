"""How long chains run: for a given number of steps, or until they agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.checks import check_choice, check_integer, check_number
from .._messages import logger
from .._runtime.threads import Job, Monitor
from .._types import Array
from ._chain import Batch, Chain
from ._kernels.orders import PROPOSALS
from ._latent_walker import LatentWalker
from ._selection import selection_of

MAX_RHAT = 1.1
TOLERANCE = 0.025
# A sweep is about the number of steps in which each gene can move once.
ANNEALING_SWEEPS = 200
SEARCH_SWEEPS = 50  # for a pooled DAG of the test of pairs, whose power and error rates were the same with 200
FIRST_BATCH_SWEEPS = 100
# The default cap: so many sweeps, but at most so many re-insertions, and fewer where steps are slow.
CAP_SWEEPS, CAP_REINSERTIONS, MIN_CAP_SWEEPS = 200_000, 10_000_000, 60
LATENT_WORK, LATENT_CAP_SWEEPS = 3e9, (1200, 20_000)  # a sweep of the latent model costs the cube of the genes
DENSE = 5  # the `slowdown` from which a network counts as dense
SPARSEST = 0.05  # edges a gene, below which a search is cut no further
INITIAL_COLDNESS = 0.1
MIN_DRAWS = 200
# Chains that are still far apart after so many sweeps start replica exchange, with so many rungs.
LADDERS = ((1200, 3), (30_000, 6))
# The cells of several groups raise the barriers between orders, so a joint fit needs hotter rungs, and sooner.
JOINT_LADDERS = ((1200, 4), (4000, 7))


@dataclass(frozen=True)
class Settings:
    n_iter: int | None = None
    burn_in: int | None = None
    n_chains: int = 4
    proposal: str = "reinsert"
    init: str | ArrayLike = "itd"
    max_iter: int | None = None
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        check_integer("n_iter", self.n_iter, 4, optional=True)
        check_integer("burn_in", self.burn_in, 0, optional=True)
        check_integer("max_iter", self.max_iter, 4, optional=True)
        check_integer("n_chains", self.n_chains, 1)
        check_number("tolerance", self.tolerance, 0, 1, above=True)
        check_choice("proposal", self.proposal, PROPOSALS)
        if isinstance(self.init, str):
            check_choice("init", self.init, ("itd", "random"))
        if self.n_iter is not None and self.max_iter is not None:
            raise ValueError("`max_iter` caps a run with n_iter=None. Give one of the two, not both.")
        for name, length in (("n_iter", self.n_iter), ("max_iter", self.max_iter)):
            if length is not None and self.burn_in is not None and self.burn_in > length - 2:
                raise ValueError(
                    f"`burn_in` ({self.burn_in}) is part of `{name}` ({length}), and must leave at least 2 "
                    "steps to keep. Lower it, or leave it as None."
                )


@dataclass(frozen=True)
class Agreement:
    rhat: Array  # [child, parent]
    error: Array

    @classmethod
    def of(cls, chains: Sequence[Chain]) -> "Agreement":
        batches = [chain.batches for chain in chains]
        n_draws = sum(batch.n_draws for batch in batches[0]) // 2
        rhat = gelman_rubin(half_means(batches, "frequency"), n_draws)
        return cls(rhat, monte_carlo_error(half_means(batches, "probability")))

    def holds(self, tolerance: float) -> bool:
        return bool(self.rhat.max() < MAX_RHAT and self.error.max() <= tolerance)

    def is_far(self, tolerance: float) -> bool:
        """Whether going on as before would take over four times as long again."""
        return bool(self.error.max() > 2 * tolerance)


def _sweep_steps(proposal: str, n_genes: int) -> int:
    return n_genes * {"adjacent": n_genes, "reinsert": 1}.get(proposal, 4)


def slowdown(adjacency: Array) -> float:
    """How much more a step costs in a dense network: as measured, about the cube of the parents a gene has."""
    return max(1.0, (adjacency.sum() / len(adjacency) / 3.5) ** 3)


def search_steps(adjacency: Array) -> int:
    """For annealing to a good DAG from this one. Few edges leave little to find, and very many make steps too slow."""
    n_genes = len(adjacency)
    share = np.clip(adjacency.sum() / n_genes, SPARSEST, 1) / np.clip(slowdown(adjacency) / 10, 1, 40)
    return int(SEARCH_SWEEPS * n_genes * share)


def note_density(chain: Chain) -> None:
    """Said at the start, while it is still cheap to stop and choose other cells."""
    adjacency = selection_of(chain.walker, chain.best.order).adjacency
    if slowdown(adjacency) > DENSE:
        logger.warning(
            f"The network is dense, with {adjacency.sum() / len(adjacency):.0f} parents a gene, so sampling may take "
            "minutes and not converge. That happens with mixed cell types or very many cells: choose one type with "
            "`mask_obs`, or fewer cells with `max_cells`."
        )


def _default_cap_sweeps(chain: Chain, n_genes: int) -> int:
    if isinstance(chain.walker, LatentWalker):
        return int(np.clip(LATENT_WORK / n_genes**3, *LATENT_CAP_SWEEPS))
    slower = slowdown(selection_of(chain.walker, chain.best.order).adjacency)
    n_sweeps = max(MIN_CAP_SWEEPS, int(min(CAP_SWEEPS, CAP_REINSERTIONS / n_genes) / slower))
    return n_sweeps


def _draw_spacing(proposal: str, n_genes: int) -> int:
    """Steps between draws. Closer draws would cost more than the steps, and be nearly the same."""
    return max(1, n_genes**2 // 8) if proposal == "adjacent" else 2 * n_genes


def _for_each(chains: Sequence[Chain], action: Callable[..., None], *args: object) -> list[Callable[[], None]]:
    return [partial(action, chain, *args) for chain in chains]


def cooling_steps(n_steps: int) -> int:
    """Of an annealing. The rest are at the posterior's own temperature."""
    return n_steps * 3 // 4


def anneal(chain: Chain, n_steps: int) -> None:
    chain.burn(cooling_steps(n_steps), INITIAL_COLDNESS)
    chain.burn(n_steps - cooling_steps(n_steps))


def _add_batches(chain: Chain, n_batches: int, n_steps: int, spacing: int) -> None:
    for _ in range(n_batches):
        chain.add_batch(n_steps, spacing)


def run_fixed(chains: Sequence[Chain], settings: Settings, n_iter: int, n_genes: int) -> Job[int]:
    """Make exactly `n_iter` steps, and return how many of them were burn-in."""
    burn_in = n_iter // 2 if settings.burn_in is None else settings.burn_in
    half = (n_iter - burn_in) // 2
    burn_in = n_iter - 2 * half
    spacing = max(1, min(_draw_spacing(settings.proposal, n_genes), 2 * half // MIN_DRAWS))
    # The paper's proposals run as in the paper, at one temperature throughout.
    yield _for_each(chains, anneal if settings.proposal == "reinsert" else Chain.burn, burn_in)
    yield _for_each(chains, _add_batches, 2, half, spacing)
    return burn_in


def run_until_agreed(chains: Sequence[Chain], settings: Settings, n_genes: int, monitor: Monitor) -> Job[int]:
    """Anneal, then sample until the chains agree or the cap is near. Returns the steps not kept."""
    note_density(chains[0])
    sweep = _sweep_steps(settings.proposal, n_genes)
    cap = settings.max_iter or (settings.burn_in or 0) + _default_cap_sweeps(chains[0], n_genes) * sweep
    burn_in = min(ANNEALING_SWEEPS * sweep, cap // 2) if settings.burn_in is None else settings.burn_in
    length, spacing = FIRST_BATCH_SWEEPS * sweep, _draw_spacing(settings.proposal, n_genes)
    if burn_in + 4 * length > cap:
        return (yield from run_fixed(chains, Settings(cap, burn_in, proposal=settings.proposal), cap, n_genes))
    yield _for_each(chains, anneal, burn_in)
    yield _for_each(chains, _add_batches, 4, length, spacing)
    can_exchange = settings.proposal == "reinsert" and chains[0].walker.can_exchange
    ladders = list(JOINT_LADDERS if chains[0].walker.n_groups > 1 else LADDERS) if can_exchange else []
    while not (agreement := Agreement.of(chains)).holds(settings.tolerance):
        monitor.status = f"error {agreement.error.max():.3f}, target {settings.tolerance:g}"
        n_steps, merge = chains[0].n_steps, len(chains[0].batches) == 10
        if ladders and n_steps >= ladders[0][0] * sweep and agreement.is_far(settings.tolerance):
            n_rungs = ladders.pop(0)[1]
            round_steps = n_rungs * sweep
            if n_steps + 5 * FIRST_BATCH_SWEEPS * round_steps <= cap:
                length, spacing = FIRST_BATCH_SWEEPS * round_steps, 2 * round_steps
                yield _for_each(chains, _start_exchanging, _ladder_coldness(n_rungs, n_genes), length, spacing)
                burn_in = n_steps + length
                continue
        if n_steps + 2 * length * (2 if merge else 1) > cap:
            break
        if merge:
            # Merging bounds the memory, and dropping the oldest fifth lets the burn-in grow with the run.
            for chain in chains:
                chain.batches = [chain.batches[k].merged(chain.batches[k + 1]) for k in range(2, 10, 2)]
            burn_in, length = burn_in + 2 * length, 2 * length
            spacing = max(spacing, length // 200)
        yield _for_each(chains, _add_batches, 2, length, spacing)
    return burn_in


def _ladder_coldness(n_rungs: int, n_genes: int) -> Array:
    """The score's spread grows as the root of the genes, so this spacing keeps exchanges likely."""
    return np.exp(-min(0.4, 2 / np.sqrt(n_genes)) * np.arange(n_rungs - 1, -1, -1))


def _start_exchanging(chain: Chain, coldness: Array, n_steps: int, spacing: int) -> None:
    chain.start_exchanging(coldness)
    chain.burn(n_steps)
    _add_batches(chain, 4, n_steps, spacing)


def starting_orders(init: Array | None, n_genes: int, rngs: Sequence[np.random.Generator]) -> list[Array]:
    return [rng.permutation(n_genes) if init is None else init for rng in rngs]


def half_means(chains: Sequence[Sequence[Batch]], field: str) -> Array:
    """The mean of a field over each half of each chain, as [half, ...]."""
    return np.stack(
        [
            sum(getattr(batch.means, field) for batch in half) / len(half)
            for batches in chains
            for half in (batches[: len(batches) // 2], batches[len(batches) // 2 :])
        ]
    )


def gelman_rubin(frequencies: Array, n_draws: int) -> Array:
    """The scale reduction factor of edge indicators, from their means as [sequence, ...].

    It is 1 for an edge that never changes, and infinite where each sequence is stuck but they differ.
    """
    within = np.mean(frequencies * (1 - frequencies), axis=0, dtype=np.float64)
    between = np.var(frequencies, axis=0, ddof=1, dtype=np.float64)
    shrink = max(n_draws - 1, 1) / n_draws
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(between > 0, np.sqrt(shrink * (1 + between / within)), 1.0)


def monte_carlo_error(probabilities: Array) -> Array:
    """The standard error of the mean over [sequence, ...]. Long sequences allow for slow mixing."""
    return np.std(probabilities, axis=0, ddof=1, dtype=np.float64) / np.sqrt(len(probabilities))
