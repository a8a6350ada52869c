"""A set's couplings among cells of like state, which the test of a whole network then compares.

With u and v as the twins of the states, measured without the set's genes, and b as a gene's slopes on the states, the
coupling of the scores x and y becomes the mean of (x - b_x u)(y - b_y v). The noises of u and v are independent, so
none of their noise enters it. Cells are
weighted so that all groups have the same mixture of states.
"""

from dataclasses import dataclass

import numpy as np

from .._data.units import stretches
from .._states.scoring import ScoredStates
from .._types import Array
from .comparison import Comparison
from .couplings import Couplings, moderated_variances
from .network_test import NetworkTest
from .pair_sums import BLOCK_VALUES, PairSums, packed_places, pairs_of
from .response import Responses

# Of a state's measure, the share of its variance that is not noise. Correcting for a lower one would add more noise
# than it removes bias, so weaker states are taken out only in part.
LEAST_RELIABILITY = 0.3
# The groups share their slopes until one's response differs from the average by this much, and by so many errors.
LEAST_OWN_RESPONSE, OWN_RESPONSE_Z = 0.25, 3
CHANGED_COUNTS = 2  # so many times, when the likeliest state is chosen for a set


@dataclass(frozen=True)
class StateSums:
    """Each unit's centred sums of products of one set's genes and the twins. Log depth, its own twin, comes last."""

    of_genes: Array  # [unit, packed place]
    with_twins: Array  # [twin, unit, gene, state]
    between_twins: Array  # [unit, state, state]: of one twin with the other, made symmetric
    of_mean: Array  # [unit, state, state]: of the twins' mean
    weights: Array  # [twin, gene, state]: the set's own genes' part in the twins
    group: Array  # [unit]
    n_cells: Array  # [unit, 1]
    effective_cells: Array  # [unit, 1]: under the balancing weights

    def beyond_states(self, plain: Couplings) -> tuple[Couplings, Responses, Array]:
        """The couplings of the residuals on the states; the genes' responses; and their [gene, state] loadings."""
        (n_units, n_pairs), n_genes = plain.products.shape, self.weights.shape[1]
        step = max(1, BLOCK_VALUES // n_genes**2)
        blocks = [slice(start, start + step) for start in range(0, n_units, step)]
        # The same sums for twins without the set's own genes.
        with_twins, places = self.with_twins.copy(), packed_places(n_genes)
        for units in blocks:
            with_twins[:, units] -= self.of_genes[units].take(places, axis=1).astype(float) @ self.weights[:, None]
        with_mean, (first, second) = (with_twins[0] + with_twins[1]) / 2, self.weights
        between = self.between_twins - _symmetric(first.T @ with_twins[1] + second.T @ self.with_twins[0])
        of_mean = self.of_mean - _symmetric((first + second).T @ (2 * with_mean + self.with_twins.sum(axis=0)) / 4)

        covariances, state_squares = with_mean.sum(axis=0), of_mean.sum(axis=0)
        is_member = np.arange(self.group[-1] + 1)[:, None] == self.group  # [group, unit]
        of_genes, of_twins, of_means = (np.tensordot(is_member, one, 1) for one in (with_mean, between, of_mean))
        variances = is_member @ self.squares / np.maximum(is_member @ self.n_cells, 1)
        slopes = group_slopes(of_genes, of_twins, of_means, variances)[self.group]
        half_taken, (one, other) = with_mean - slopes @ between / 2, pairs_of(n_genes)
        products = np.empty((n_units, n_pairs), np.float32)
        for units in blocks:
            taken = (half_taken[units] @ slopes[units].mT).reshape(-1, n_genes**2)
            taken = taken.take(one * n_genes + other, axis=1) + taken.take(other * n_genes + one, axis=1)
            # Centring under unequal weights takes more than one cell's worth.
            products[units] = (self.of_genes[units, :n_pairs] - taken) * (self.effective_cells / self.n_cells)[units]
        squares = self.squares - np.vecdot(2 * with_mean - slopes @ of_mean, slopes)
        variances = moderated_variances(np.maximum(squares, 0), self.n_cells - 1.0, self.group)
        beyond = Couplings(
            products, variances, np.maximum(self.effective_cells - 1, 1), plain.slopes, plain.competition
        )
        loadings = covariances[:, :-1] / np.sqrt(np.abs(state_squares.diagonal()[:-1]) + 1e-300)
        return beyond, self._responses(with_mean, between, of_mean), loadings

    @property
    def squares(self) -> Array:
        """[unit, gene]"""
        return self.of_genes[:, -self.weights.shape[1] :]

    def single_responses(self) -> Responses:
        """Of each gene to states that lack that gene alone."""
        with_mean = self.with_twins.mean(axis=0) - self.squares[..., None] * self.weights.mean(axis=0)
        return self._responses(with_mean, self.between_twins, self.of_mean)

    def _responses(self, with_mean: Array, between: Array, of_mean: Array) -> Responses:
        n_cells, squares = self.n_cells - 1.0, self.squares.astype(float)
        inverse = denoised_slopes(np.eye(len(between[0])), between.sum(axis=0), of_mean.sum(axis=0))
        slopes = with_mean.sum(axis=0) @ inverse
        # Genes count by their precision. A unit's own noise is in the slopes too, and agrees with itself.
        precision = n_cells.sum() / np.maximum(squares.sum(axis=0), 1e-30)
        by_chance = squares / n_cells * np.sum(inverse * of_mean, axis=(1, 2))[:, None] * precision
        seen, expected = (np.vecdot(values, slopes) * precision for values in (with_mean, slopes @ between))
        # Weak states are taken out only in part, which leaves every unit the same excess in proportion.
        expected *= seen.sum() / max(expected.sum(), 1e-300)
        excess = seen - expected - (by_chance - n_cells / n_cells.sum() * by_chance.sum(axis=0))
        explained, by_chance = (np.maximum(values.sum(axis=0), 0) / n_cells.sum() for values in (seen, by_chance))
        return Responses(excess / n_cells, explained, by_chance, self.n_cells[:, 0])


class StateProducts:
    """Gathers `StateSums` for some sets, from the residuals of all their genes."""

    def __init__(self, comparison: Comparison, scored: ScoredStates, columns: Array, sets: list[Array]) -> None:
        data, self._units, self._scored, self._sets = comparison.cells, comparison.units, scored, sets
        n_units, n_genes, n_terms = len(self._units.group), len(columns), 2 * scored.states.count + 3
        self._pairs = PairSums(n_units, n_genes, sets)
        self._with_terms, self._of_terms = np.zeros((n_units, n_genes, n_terms)), np.zeros((n_units, n_terms, n_terms))
        self._weights = np.pad(scored.states.weights_of(columns), [(0, 0), (0, 0), (0, 1)])
        depth = comparison.depth
        log_depth = np.zeros(len(data.rows)) if depth is None or not data.regress_depth else np.log(depth)
        self._log_depth = log_depth - log_depth.mean()

    def add(self, cells: Array, residuals: Array) -> None:
        scored, unit = self._scored, self._units.of_cell[cells]
        root, one = np.sqrt(scored.balance[cells, None]), np.sqrt(scored.cell_weights[cells])
        (first, second), log_depth = scored.twins[:, cells], one * self._log_depth[cells]
        terms = np.column_stack([first, log_depth, second, log_depth, one]) * root
        residuals = residuals * root.astype(residuals.dtype)
        self._pairs.add(unit, residuals)
        for part in stretches(unit):
            self._with_terms[unit[part.start]] += residuals[part].T @ terms[part].astype(residuals.dtype)
            self._of_terms[unit[part.start]] += terms[part].T @ terms[part]

    def of_sets(self) -> list[StateSums]:
        # The last term is 1, and its products centre the others.
        root = np.sqrt(self._of_terms[:, -1:, -1:])
        of_genes, of_terms = self._with_terms[..., -1:] / root, self._of_terms[:, :-1, -1:] / root
        self._pairs.take_off(of_genes[..., 0])
        with_twins = np.stack(np.split(self._with_terms[..., :-1] - of_genes * of_terms.mT, 2, axis=2))
        (first, between), (_, second) = (
            np.split(half, 2, axis=2)
            for half in np.split(self._of_terms[:, :-1, :-1] - of_terms * of_terms.mT, 2, axis=1)
        )
        units, between = self._units, _symmetric(between)
        of_twins, effective = (
            (between, (first + second) / 4 + between / 2),
            units.n_cells**2 / units.sums(self._scored.balance**2),
        )
        of_units = units.group, units.n_cells[:, None], effective[:, None]
        return [
            StateSums(packed, with_twins.take(genes, axis=2), *of_twins, self._weights.take(genes, axis=1), *of_units)
            for genes, packed in zip(self._sets, self._pairs.of_sets(), strict=True)
        ]


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def denoised_slopes(with_mean: Array, between_twins: Array, of_mean: Array) -> Array:
    """[..., gene, state]: on the states themselves, of which the twins' mean is a noisy measure.

    They are `with_mean` times the inverse of `between_twins`, as for any regressor with a known error variance
    (Fuller 1987), but no direction's reliability is taken to be below `LEAST_RELIABILITY`.
    """
    sizes, axes = np.linalg.eigh(of_mean)
    whitening = axes * ((sizes > 1e-9 * sizes[..., -1:]) / np.sqrt(np.maximum(sizes, 1e-300)))[..., None, :]
    reliability, turn = np.linalg.eigh(whitening.mT @ between_twins @ whitening)
    axes = whitening @ turn
    return with_mean @ (axes / np.maximum(reliability, LEAST_RELIABILITY)[..., None, :]) @ axes.mT


def group_slopes(with_mean: Array, between_twins: Array, of_mean: Array, variances: Array) -> Array:
    """[..., group, gene, state], from each group's sums and its [..., group, gene] variances.

    All groups share their slopes, since a group's own have errors that all its donors share, which gave false calls.
    But where one group's genes have stopped following the states, shared slopes would leave their own pattern in it,
    and a small such group would seem to be coupled more. So then each group gets its own.
    """
    shared = denoised_slopes(*(sums.sum(axis=-3, keepdims=True) for sums in (with_mean, between_twins, of_mean)))
    weighted = shared / np.maximum(variances.mean(axis=-2, keepdims=True), 1e-30)[..., None]
    seen, expected = (np.sum(weighted * one, axis=(-2, -1)) for one in (with_mean, shared @ between_twins))
    expected *= seen.sum(axis=-1, keepdims=True) / np.maximum(expected.sum(axis=-1, keepdims=True), 1e-30)
    error = np.sqrt(np.maximum(np.vecdot(np.vecdot(weighted @ of_mean, weighted), variances), 0))
    least = np.maximum(LEAST_OWN_RESPONSE * np.abs(expected), OWN_RESPONSE_Z * error) + 1e-30
    share = np.clip(np.max(np.abs(seen - expected) / least, axis=-1) - 1, 0, 1)  # it grows smoothly from 0
    slopes, differs = np.repeat(shared, seen.shape[-1], axis=-3), share > 0
    own = denoised_slopes(with_mean[differs], between_twins[differs], of_mean[differs])
    slopes[differs] += share[differs][:, None, None, None] * (own - slopes[differs])
    return slopes


def likeliest_state(plain: NetworkTest, loadings: Array, has_changed: Array) -> int:
    """The state whose pattern of pairs is most like the differences in a set's plain couplings."""
    (differences, _, variances), (one, other) = plain.pair_changes, pairs_of(len(loadings))
    patterns = loadings[one] * loadings[other] / np.sqrt(variances)[:, None]
    likeness = np.abs(differences / np.sqrt(variances) @ patterns) / (np.linalg.norm(patterns, axis=0) + 1e-300)
    return int(np.argmax(likeness * np.where(has_changed, CHANGED_COUNTS, 1)))
