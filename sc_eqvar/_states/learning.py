"""Steps 1 to 3: find a cell type's states."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space, qr

from .._arguments.checks import check_integer
from .._data.genes.names import GeneIndex
from .._data.genes.technical import SIGNATURES, matching
from .._data.obs.cell_types import Profile, TypeProfiles
from .._data.scores import ScoreResiduals, Scores
from .._messages import Notes
from .._types import Array
from ..dag._internal import simplest_rotation
from .labels import StateLabel, state_labels
from .scoring import ScoredStates, States, score_cells
from .signatures import Signature, can_mark, marker_signatures

N_GENES = 1500  # the most detected. Rarer ones add more noise than signal
MIN_GENES = 200  # fewer are a panel or a subset, in which a state cannot be told from a pathway
LEAST_DETECTION = 0.01
N_CELLS = 5000  # from which states are learned
MAX_STATES, MOST_STATES = 20, 100  # that are found, and that can be asked for
# Noise alone gives eigenvalues up to (1 + sqrt(genes / cells))^2. Counts are not Gaussian, and pass that a little.
BEYOND_NOISE = 1.15
N_ITERATIONS, N_SPARE = 4, 5  # of the randomized search for the leading axes
N_ROTATIONS = 40  # rounds of varimax
MIN_SIGNATURE_GENES = 6
SIGNATURE_Z = 3  # a signature is a state here if its twins correlate by so many standard errors
REACHING_CELLS, LEAST_REACH = 0.01, 0.4  # so many cells must go this much of the way to another type. Doublets go half
LEARNED = 0.6  # the share of a signature's variance along the learned axes, beyond which it is among them
SAME_SIGNATURE = 0.4  # the cosine beyond which the weaker of two is left out, as with the markers of related types


class StateLearner:
    """For the cell types of one matrix. It works out once what they share."""

    def __init__(self, index: GeneIndex, profiles: TypeProfiles, n_states: int | None, seed: int) -> None:
        """`n_states` is None to take all that stand out from noise."""
        self._index, self._profiles, self._n_states, self._seed = index, profiles, n_states, seed
        self._known = {
            name: Signature(np.flatnonzero(matching(genes, index.symbols))) for name, genes in SIGNATURES.items()
        }
        self._can_mark = can_mark(index)

    def learn(
        self, scores: Scores, sets: dict[str, Array], notes: Notes
    ) -> tuple[ScoredStates, list[StateLabel]] | None:
        """`sets` hold columns, and serve to label the states. Where none can be learned, it says why."""
        by_unit = scores.by_unit
        is_gene, totals = self._index.source.is_gene, by_unit.totals.sum(axis=0)
        shares, detection = np.maximum(totals / np.abs(totals * is_gene).sum(), 1e-12), by_unit.detection.mean(axis=0)
        if np.sum(detection * is_gene >= LEAST_DETECTION) < MIN_GENES:
            notes.caution(
                f"Under {MIN_GENES} genes are detected, which is too few to learn cell states from. So a change of "
                "wiring cannot be told from one of state, and may not be specific to its gene set. Use all genes."
            )
            return None
        other_types = self._profiles.other_than(by_unit.cells.rows)
        markers = marker_signatures(Profile(shares, detection), other_types, self._can_mark)
        columns, signatures = _state_genes(detection * is_gene, self._known | markers)
        try:
            scored, origins = _learned(ScoreResiduals(scores, columns), signatures, self._n_states, self._seed)
        except np.linalg.LinAlgError as error:  # the other tests stand without states
            notes.warn(f"Cell states could not be learned, so wiring cannot be told from them: {error}")
            return None
        return scored, state_labels(scored.states, origins, self._index.names, sets, markers, shares)


def _state_genes(detection: Array, signatures: dict[str, Signature]) -> tuple[Array, dict[str, Signature]]:
    """The columns to learn from, and the signatures with positions among those in place of columns."""
    is_detected = detection >= LEAST_DETECTION
    wanted = [np.argsort(-detection, kind="stable")[:N_GENES], *(one.columns for one in signatures.values())]
    columns, placed = np.unique(np.concatenate(wanted)), {}
    columns = columns[is_detected[columns]]
    for name, (genes, ratios) in signatures.items():
        kept = is_detected[genes]
        placed[name] = Signature(np.searchsorted(columns, genes[kept]), None if ratios is None else ratios[kept])
    return columns, placed


def _learned(
    residuals: ScoreResiduals, signatures: dict[str, Signature], n_states: int | None, seed: int
) -> tuple[ScoredStates, list[str]]:
    """Also for each state the signature that it started from, or ""."""
    by_unit = residuals.scores.by_unit
    is_drawn, random = by_unit.drawn(N_CELLS, seed), np.random.default_rng(seed)
    # 1. The scores of a balanced subsample.
    drawn = by_unit.units.cells[is_drawn[by_unit.units.cells]]
    values = np.vstack(
        [of_cells if is_drawn.all() else of_cells[is_drawn[cells]] for cells, of_cells in residuals],
        dtype=np.float32,
    )
    gene_sd = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values)) + 1e-9
    values /= gene_sd
    # 2. Their leading axes, turned so that each has few genes.
    axes, variances = _leading_axes(values, n_states or MAX_STATES, random)
    if n_states is None:
        axes = axes[:, variances > BEYOND_NOISE * (1 + np.sqrt(values.shape[1] / len(values))) ** 2]
    # Known signatures keep an axis of their own, so that a subtype or a stress makes one state and not several.
    among, beside, axes = _with_signatures(axes, values, _present(signatures, values, residuals, gene_sd))
    others = _oriented(axes @ simplest_rotation(axes, N_ROTATIONS) if axes.shape[1] > 1 else axes, values)
    learned = np.column_stack([others, *among.values()])
    loadings = np.column_stack([learned, *beside.values()])
    # 3. Twins, and the same states again from either half of the cells.
    states, half = States(residuals.columns, loadings, gene_sd, _twins(loadings)), np.zeros(len(is_drawn), int)
    half[drawn] = np.arange(len(drawn)) % 2
    held_out = [
        (
            half == k,
            replace(
                states, loadings=np.column_stack([_relearned(learned, values[1 - k :: 2], random), *beside.values()])
            ),
        )
        for k in (0, 1)
    ]
    return score_cells(states, residuals, held_out), [*[""] * others.shape[1], *among, *beside]


def _leading_axes(values: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """[gene, axis] principal components and their variances, by the method of Halko, Martinsson and Tropp (2011)."""
    basis = random.standard_normal((values.shape[1], min(count + N_SPARE, *values.shape)), np.float32)
    for _ in range(N_ITERATIONS):
        basis = qr(((values @ basis).T @ values).T, mode="economic", check_finite=False)[0]
    projected = (values @ basis).astype(float)
    variances, turn = np.linalg.eigh(projected.T @ projected / len(values))
    return (basis @ turn[:, ::-1])[:, :count], variances[::-1][:count]


def _oriented(loadings: Array, values: Array) -> Array:
    """By falling variance, and with the leading genes positive."""
    order = np.argsort(-np.sum((values @ loadings.astype(np.float32)) ** 2, axis=0), kind="stable")
    return (loadings * np.sign(np.sum(loadings * loadings**2, axis=0)))[:, order]


def _present(
    signatures: dict[str, Signature], values: Array, residuals: ScoreResiduals, gene_sd: Array
) -> dict[str, Array]:
    """The axis of each signature whose genes do rise together in some of these cells, the strongest first."""
    strengths = {}
    for name, (genes, ratios) in signatures.items():
        if len(genes) < MIN_SIGNATURE_GENES:
            continue
        one, other = (values[:, genes[half::2]].sum(axis=1) for half in (0, 1))
        way = 0 if ratios is None else np.sum(residuals.step(genes, ratios) / gene_sd[genes])
        is_reached = np.quantile(one + other, 1 - REACHING_CELLS) >= LEAST_REACH * way
        if is_reached and one @ other > SIGNATURE_Z * np.linalg.norm(one * other):
            strengths[name] = one @ other / len(genes)
    present: dict[str, Array] = {}
    for name in sorted(strengths, key=lambda name: -strengths[name]):
        axis = np.isin(np.arange(len(gene_sd)), genes := signatures[name].columns) / np.sqrt(len(genes))
        if all(axis @ stronger < SAME_SIGNATURE for stronger in present.values()):
            present[name] = axis
    return present


def _with_signatures(
    axes: Array, values: Array, signatures: dict[str, Array]
) -> tuple[dict[str, Array], dict[str, Array], Array]:
    """The signatures that lie among the `axes`, as they lie there; those too weak to be learned; and the other axes."""
    among, beside = {}, {}
    for name, axis in signatures.items():
        within = axis @ axes
        along_axes, in_all = np.linalg.norm(values @ np.column_stack([axes @ within, axis]).astype(np.float32), axis=0)
        if along_axes**2 > LEARNED * in_all**2:
            among[name], axes = axes @ within / np.linalg.norm(within), axes @ null_space(within[None])
        else:
            beside[name] = axis
    return among, beside, axes


def _twins(loadings: Array) -> Array:
    """[gene]: the twin that it enters. The two take turns among each state's genes, by falling loading."""
    twin = np.ones(len(loadings), np.int8)
    if loadings.size:
        twin[np.lexsort([-np.abs(loadings).max(axis=1), np.abs(loadings).argmax(axis=1)])[::2]] = 0
    return twin


def _relearned(loadings: Array, values: Array, random: np.random.Generator) -> Array:
    """As near to the same states as these cells alone allow."""
    if not loadings.size:
        return loadings
    axes = _leading_axes(values, loadings.shape[1] + 2, random)[0]
    return axes @ (axes.T @ loadings)


def checked_state_count(n_states: int | str, least: int) -> int | None:
    """None for "auto"."""
    if isinstance(n_states, str) and n_states == "auto":
        return None
    if isinstance(n_states, str) or (isinstance(n_states, int | np.integer) and n_states > MOST_STATES):
        raise ValueError(
            f"`n_states` must be 'auto' or a whole number from {least} to {MOST_STATES}, not {n_states!r}."
        )
    check_integer("n_states", n_states, least)
    return int(n_states)
