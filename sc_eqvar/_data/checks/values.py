"""Signs that a matrix is not what it passes for. `CHECKS`, at the end, lists them all."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from ..._messages import Notes
from ..matrix.values import COUNTS, FRACTIONAL, LOGGED, ROOTED, SIGNED
from .counts import copied_cells, corrected_counts, empty_droplets, shared_molecules
from .matrix import OVERRULE, MatrixRead
from .units import absent_genes, counts_among_others, different_scales, different_totals, normalized_twice


def check_values(matrix: MatrixRead, notes: Notes) -> None:
    for check, response, settings in CHECKS:
        if matrix.options.normalize in settings and (finding := check(matrix)):
            response(notes, f"{matrix.source.name} {finding}")


def _refuse(_: Notes, message: str) -> None:
    raise ValueError(message)


def _negative(matrix: MatrixRead) -> str | None:
    if matrix.values.kind != SIGNED:
        return None
    return (
        "has negative values, so it was probably scaled, and scaling erases the differences in variance from which "
        f"directions are inferred. {matrix.pointer} If the values are not scaled expression, normalize=False uses "
        "them as they are."
    )


def _scaled_without_centring(matrix: MatrixRead) -> str | None:
    """Dividing by the standard deviation gives the rarest genes larger values than commoner ones. Nothing else does."""
    probe = matrix.reading.probe
    detected = (probe != 0).sum(axis=0)
    seen = (detected >= 3) & (detected < probe.shape[0] / 2)
    if not matrix.has_left_the_lattice or seen.sum() < 20 or np.ptp(detected[seen]) < probe.shape[0] / 4:
        return None
    if not stats.spearmanr(detected[seen], probe.sum(axis=0)[seen] / detected[seen]).statistic < -0.5:
        return None
    return (
        "seems to have been scaled without centring: its rarest genes have its largest values. Scaling erases the "
        f"differences in variance from which directions are inferred. {matrix.pointer} {OVERRULE}"
    )


def _roots_of_counts(matrix: MatrixRead) -> str | None:
    squares = matrix.reading.probe.data**2
    if matrix.values.kind != ROOTED or not np.allclose(squares, np.round(squares), rtol=1e-4):
        return None
    return f"holds square roots of counts. Square and round them. {matrix.pointer}"


def _smoothed(matrix: MatrixRead) -> str | None:
    """Measured cells have many zeros, and noise in every direction."""
    probe = matrix.reading.probe
    seen = np.flatnonzero((probe != 0).sum(axis=0) >= 5)
    if not matrix.has_left_the_lattice or min(len(seen), probe.shape[0]) < 100:
        return None
    values = probe[:, seen[:: -(-len(seen) // 2000)]].toarray()
    values = values[:, values.std(axis=0) > 0]
    spectrum = np.linalg.svd(stats.zscore(values), compute_uv=False) ** 2
    if np.mean(values == 0) > 0.1 and spectrum[: len(spectrum) // 10].sum() < 0.7 * spectrum.sum():
        return None
    return (
        "has almost no zeros or almost no noise, as after smoothing, imputation or batch correction. Those borrow "
        f"values from similar cells, and so link genes that are independent. {matrix.pointer}"
    )


def _uncertain(matrix: MatrixRead) -> str | None:
    values = matrix.values
    if values.certain or (values.kind == LOGGED and "log1p" in matrix.adata.uns):
        return None
    return (
        f"has values that could be logged or not, and were taken for {values.kind}. Set normalize=True if they are "
        "counts, or normalize=False if they are logged."
    )


def _logged_again(matrix: MatrixRead) -> str | None:
    is_logged = matrix.values.kind == LOGGED and matrix.values.certain
    return "is already logged, and normalize=True logs it again. Use 'auto'." if is_logged else None


def _left_unlogged(matrix: MatrixRead) -> str | None:
    message = "holds counts, which normalize=False leaves unlogged, so abundant genes will dominate."
    return message if matrix.values.kind == COUNTS else None


def _amplified(matrix: MatrixRead) -> str | None:
    if (factor := matrix.values.noise_factor) == 1:
        return None
    return (
        f"seems to count reads and not UMIs, with about {factor:.0f} times the counting noise. The test of pairs "
        "thins counts as if they were UMIs, so it makes false calls where the groups differ in depth or in "
        "expression. The whole-network test is less affected, but its p-values are then too small as well. "
        "Compare groups of like depth, and confirm a finding in UMI data."
    )


def _other_features(matrix: MatrixRead) -> str | None:
    if not (n_others := np.sum(~matrix.source.is_gene)):
        return None
    if matrix.source.is_summed:
        return "has columns of unspliced counts, which are added to their genes."
    return f"has {n_others:,} features that are not genes, such as antibodies or peaks. They do not count toward depth."


def _unspliced_columns(matrix: MatrixRead) -> str | None:
    if matrix.source.gene_of_column is None or matrix.source.is_summed:
        return None
    return f"has columns of unspliced counts that end in '-U', which are taken for genes of their own. {matrix.pointer}"


def _normalized_with_other_features(matrix: MatrixRead) -> str | None:
    found = matrix.values.normalization
    if found is None or found.has_equal_totals or not matrix.reading.other_totals.any():
        return None
    return f"may have been normalized with its other features in each total, which links all genes. {matrix.pointer}"


def _counts_elsewhere(matrix: MatrixRead) -> str | None:
    if matrix.values.kind in (COUNTS, FRACTIONAL) or matrix.other_matrix[0] != COUNTS:
        return None
    return f"holds no counts, and the tests take others only where it was evidently made from them. {matrix.pointer}"


# Each check, the response to its finding, and the values of `normalize` under which it applies.
ALWAYS = ("auto", True, False)
CHECKS: tuple[tuple[Callable[[MatrixRead], str | None], Callable[[Notes, str], None], tuple[str | bool, ...]], ...] = (
    (_negative, _refuse, ("auto", True)),
    (_scaled_without_centring, _refuse, ("auto",)),
    (_roots_of_counts, _refuse, ("auto",)),
    (counts_among_others, _refuse, ("auto",)),
    (different_scales, _refuse, ("auto",)),
    (different_scales, Notes.warn, (True, False)),
    (different_totals(1.5), _refuse, ("auto",)),
    (different_totals(1.02), Notes.warn, ("auto", False)),
    (normalized_twice, Notes.warn, ALWAYS),
    (_smoothed, Notes.warn, ALWAYS),
    (_uncertain, Notes.warn, ("auto",)),
    (_logged_again, Notes.warn, (True,)),
    (_left_unlogged, Notes.caution, (False,)),
    (_amplified, Notes.warn, ("auto", True)),
    (corrected_counts, Notes.warn, ALWAYS),
    (empty_droplets, Notes.warn, ALWAYS),
    (copied_cells, Notes.warn, ALWAYS),
    (shared_molecules, Notes.warn, ALWAYS),
    (absent_genes, Notes.warn, ALWAYS),
    (_unspliced_columns, Notes.warn, ALWAYS),
    (_other_features, Notes.decide, ALWAYS),
    (_normalized_with_other_features, Notes.warn, ("auto", False)),
    (_counts_elsewhere, Notes.decide, ("auto",)),
)
