"""Entry points of the latent model's sampler."""

import numpy as np

from ..._runtime.jit import kernel, subroutine, variable
from ..._types import Array
from .families import Families, Prior, copy_family, importance, log_likelihood, log_prior, update
from .latent_moves import CENTRE, SPREAD, Latent, mark_descendants, move_family, move_pair, move_variances
from .orders import Best, Steps, Sums

PAIR_MOVES = 3  # in each step, after one gene's family


@subroutine
def _prior_of(state: Latent, coldness: float) -> Prior:
    return Prior(state.n_cells * coldness, state.variances[CENTRE], state.variances[SPREAD])


@subroutine
def _rebuild(state: Latent) -> float:
    """The belief from nothing, so that rounding cannot add up. Returns the log posterior density."""
    belief, size, score = state.belief, len(state.noise), 0.0
    for one in range(size):
        for other in range(size):
            belief.covariance[one, other] = state.noise[one] * (one == other)
            belief.moments[one, other] = state.observed[one, other]
    for gene in range(len(state.edges)):
        score += state.n_cells * log_likelihood(belief, state.families, gene)
        score += log_prior(state.families, gene, _prior_of(state, np.float64(1)))
        update(belief, size, state.families, gene, 1.0)
    for number in range(state.n_edges[0]):
        score += state.edge_odds[number]
    return score


@subroutine
def _add_draw(state: Latent, sums: Sums) -> None:
    """A gene's position is the middle of those that its ancestors and descendants leave it."""
    families, n_genes = state.families, len(state.edges)
    for gene in range(n_genes):
        for slot in range(state.n_programs, families.n_parents[gene]):
            parent = families.parents[gene, slot]
            sums.frequency[gene, parent] += 1
            sums.probability[gene, parent] += 1
            sums.slope[0, gene, parent] += families.weights[gene, slot]
        sums.position[gene] += (n_genes - 1 - mark_descendants(state.edges, gene, state.marked, state.nodes)) / 2
        for other in range(n_genes):
            sums.position[other] += state.marked[other] / 2


@kernel
def advance(state: Latent, steps: Steps, sums: Sums, best: Best, kept: Families) -> None:
    """`kept` receives the families of the best draw."""
    until_draw, n_draws, n_genes = steps.until_draw, 0, len(state.edges)
    for step in range(len(steps.uniforms)):
        gene = (steps.first + step) % n_genes
        state.stream[0] = np.uint64(steps.uniforms[step, 0] * 2.0**53)
        if gene == 0:
            move_variances(state)
        prior = _prior_of(state, steps.coldness[step])
        move_family(state, gene, prior)
        for _ in range(PAIR_MOVES):
            move_pair(state, prior)
        until_draw -= 1
        if until_draw == 0:
            score = steps.scores[n_draws] = _rebuild(state)
            until_draw, n_draws = steps.spacing, n_draws + 1
            if score > best.score[0]:
                best.score[0] = score
                for row in range(n_genes):
                    copy_family(state.families, row, kept, row)
            if steps.keep:
                _add_draw(state, sums)


@kernel
def assess(state: Latent, out: Array) -> None:
    """Fill in the log posterior density, and the log evidence for the present graph.

    The second divides out each family's proposal density, which stands in for the posterior of its values.
    """
    out[0] = out[1] = _rebuild(state)
    belief, families, prior = state.belief, state.families, _prior_of(state, np.float64(1))
    for gene in range(len(state.edges)):
        update(belief, len(state.noise), families, gene, -1.0)
        out[1] += importance(belief, families, gene, prior, state.stream, variable(0))
        out[1] -= state.n_cells * log_likelihood(belief, families, gene) + log_prior(families, gene, prior)
        update(belief, len(state.noise), families, gene, 1.0)
