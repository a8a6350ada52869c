"""Which genes can be modelled, and why the others cannot."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._messages import Notes, counted, listing
from ..._types import Array
from ...dag._internal import COLLINEAR, check_gene_count
from ..adjustment import Adjustment, GroupGrams
from ..obs.cells import KEPT, TooLittleDataError
from ..options import Options
from ..prepared import Prepared

RARELY_DETECTED = "detected in too few cells"
CONSTANT, IDENTICAL = "constant in", "identical to"
# A gene is *off* in a group if it fails `min_detection` there, while another group detects it in so many times that
# share of cells, and so many times as often. A gene that only straddles the threshold is not.
CLEARLY_ON, OFF_RATIO = 2, 3
MIN_EFFECTIVE_CELLS = 5
N_SUSPECT_CELLS = 256


def keep_detected(data: Prepared, table: pd.DataFrame, options: Options, notes: Notes) -> tuple[Prepared, pd.DataFrame]:
    varies, detection = screen(data)
    is_usable, expressed = usable_genes(data.genes, data.groups, detection, options, notes)
    status = np.full(len(data.genes), KEPT, dtype=object)
    for name, is_constant in zip(data.groups, ~varies & expressed, strict=True):
        status[is_constant] = f"{CONSTANT} {name!r}"
    status[~is_usable] = RARELY_DETECTED
    table = table.copy()
    table.loc[table["status"] == KEPT, "detection"] = detection.min(axis=0)
    data = replace(data, expressed=expressed if options.joint else None)
    return data.with_genes(status == KEPT), _with_status(table, status, options.min_detection)


def keep_distinct(
    data: Prepared, table: pd.DataFrame, min_detection: float
) -> tuple[Prepared, pd.DataFrame, GroupGrams]:
    moments, status = adjusted_moments(data, data.adjustments())
    return data.with_genes(status == KEPT), _with_status(table, status, min_detection), moments


def describe_genes(data: Prepared, table: pd.DataFrame, notes: Notes) -> None:
    status, losses = table["status"], _gene_losses(table["status"].to_numpy())
    notes.decide(f"Genes: {np.sum(status == KEPT):,} of {len(status):,}.{f' Left out: {losses}.' if losses else ''}")
    for group, name in enumerate(data.groups):
        if len(off := data.genes[~data.is_expressed(group)]):
            notes.decide(
                f"Off in {name!r}, and linked only in the groups that express them: "
                f"{counted(len(off), 'gene')} ({listing(off, 6)})."
            )
    for gene, reason in zip(table["gene"], status, strict=True):
        if reason.startswith((CONSTANT, IDENTICAL)):
            notes.decide(f"Left out {gene}: {reason}.")


def usable_genes(
    genes: Array, groups: list[str], detection: Array, options: Options, notes: Notes
) -> tuple[Array, Array]:
    """Whether each gene is detected often enough, and [group, gene] whether it counts in that group.

    Separate fits lose the genes that are off in a group. Those are named, since users look for them first.
    """
    lowest, highest, least = detection.min(axis=0), detection.max(axis=0), options.min_detection
    is_clearly_on = (highest >= CLEARLY_ON * least) & (highest > 0)
    is_off = ((detection < least) | (detection == 0)) & (highest >= OFF_RATIO * detection) & is_clearly_on
    if options.joint:
        return (lowest >= least) | is_clearly_on, ~is_off
    dropped = np.flatnonzero(is_off.any(axis=0) & (lowest < least))
    dropped = dropped[np.argsort(-highest[dropped], kind="stable")]
    for group, name in enumerate(groups):
        if len(own := dropped[detection[:, dropped].argmax(axis=0) == group]):
            notes.decide(
                f"Left out because they are expressed in {name!r} and hardly in another group: "
                f"{listing(genes[own], 25)}. That is differential expression. A joint fit keeps them."
            )
    return lowest >= least, np.ones(detection.shape, bool)


def screen(data: Prepared) -> tuple[Array, Array]:
    """[group, gene]: whether it varies, and the share of cells that detect it."""
    width = len(data.genes)
    is_varying, detection = np.zeros((len(data.groups), width), bool), np.ones((len(data.groups), width))
    for group, varies in enumerate(is_varying):
        members, n_detected = data.members(group), np.zeros(width)
        first = next(data.stored_chunks(members[:1]))[1].toarray()[0]
        for _, chunk in data.stored_chunks(members):
            n_here = np.bincount(chunk.indices, minlength=width)
            n_detected += n_here
            varies |= np.where(first == 0, n_here > 0, n_here < chunk.shape[0])
            if (~varies & (first != 0)).any():
                varies[chunk.indices[chunk.data != first[chunk.indices]]] = True
        detection[group] = n_detected / len(members)
    return is_varying, detection


def adjusted_moments(data: Prepared, adjustments: list[Adjustment]) -> tuple[GroupGrams, Array]:
    """Those of the genes that are left, and each gene's status: adjusting can leave it constant, or a duplicate."""
    check_gene_count(len(data.genes))
    status, grams = np.full(len(data.genes), KEPT, dtype=object), []
    for group, (name, adjustment) in enumerate(zip(data.groups, adjustments, strict=True)):
        members = data.members(group)
        require_free_cells(adjustment, len(members), name)
        gram, unadjusted = adjustment.gram(data.value_chunks(members))
        flat, is_off = np.diag(gram) <= COLLINEAR * unadjusted, ~data.is_expressed(group)
        status[flat & ~is_off & (status == KEPT)] = (
            f"{CONSTANT} {name!r} once depth, samples and covariates are removed"
        )
        variance = np.where(flat | is_off, np.inf, np.diag(gram))
        for first, second in np.argwhere(np.triu(gram**2 > (1 - 1e-8) * np.outer(variance, variance), 1)):
            if status[first] == status[second] == KEPT:
                status[second] = f"{IDENTICAL} {data.genes[first]} in {name!r}"
        grams.append(gram)
    kept = np.ix_(status == KEPT, status == KEPT)
    return GroupGrams([gram[kept] for gram in grams], [one.effective_cells for one in adjustments]), status


def require_free_cells(adjustment: Adjustment, n_cells: int, group: str) -> None:
    if adjustment.effective_cells < MIN_EFFECTIVE_CELLS:
        raise TooLittleDataError(
            f"Too few cells: samples and covariates explain nearly all of the {n_cells:,} cells of {group!r}. "
            "`sample_key` and text `covariates` must be labels that many cells share."
        )


class DistinctGenes:
    """Which genes of a set `adjusted_moments` keeps, for many sets.

    A gene that is constant or a duplicate in all cells is so in a few of them too. So only the few genes that
    look so there are checked in all.
    """

    def __init__(self, data: Prepared, is_detected: Array) -> None:
        self._data, self._is_detected, self._is_suspect = data, is_detected, np.zeros(len(is_detected), bool)
        self._dropped: dict[tuple[int, ...], Array] = {}
        by_donor, detected = data.by_donor(), data.with_genes(is_detected)
        for group in range(len(data.groups)):
            few = by_donor[data.group[by_donor] == group][:N_SUSPECT_CELLS]
            self._is_suspect[is_detected] |= _looks_redundant(detected.values(few), data.adjustment_of(few))

    def among(self, genes: Array) -> Array:
        """`genes` are ascending positions in the data."""
        genes = genes[self._is_detected[genes]]
        if not len(suspects := genes[self._is_suspect[genes]]):
            return genes
        if (key := tuple(suspects)) not in self._dropped:
            status = adjusted_moments(self._data.with_genes(suspects), self._data.adjustments())[1]
            self._dropped[key] = suspects[status != KEPT]
        return np.setdiff1d(genes, self._dropped[key])


def _looks_redundant(values: Array, adjustment: Adjustment) -> Array:
    residuals = adjustment.residuals(values)
    squares, unadjusted = (np.einsum("ij,ij->j", of_cells, of_cells) for of_cells in (residuals, values))
    is_suspect = squares <= 100 * COLLINEAR * unadjusted
    # Duplicates make the same angle with any direction, so sorting by one such angle brings them together.
    angles = np.abs(np.random.default_rng(0).standard_normal((2, len(values))) @ residuals) / np.sqrt(squares + 1e-300)
    order = np.argsort(angles[0])
    is_close = np.all(np.abs(np.diff(angles[:, order])) < 1e-5, axis=0)  # far more than single precision rounds by
    is_suspect[order[1:][is_close]] = is_suspect[order[:-1][is_close]] = True
    return is_suspect


def detection_advice(detection: Array, min_detection: float) -> str:
    """How many genes would pass lower thresholds."""
    lower = [level for level in (0.25, 0.1, 0.05, 0.02, 0.01) if level < min_detection][:3]
    return ", ".join(f"{np.sum(detection >= level)} at {level:g}" for level in lower)


def _with_status(table: pd.DataFrame, of_kept: Array, min_detection: float) -> pd.DataFrame:
    status, detection = table["status"].to_numpy(object, copy=True), table["detection"].to_numpy()
    status[status == KEPT] = of_kept
    if (n_kept := np.sum(status == KEPT)) < 2:
        passing = detection_advice(detection, min_detection)
        raise TooLittleDataError(
            f"Only {n_kept} of {len(status):,} genes can be used, and a network needs at least 2. Left out: "
            f"{_gene_losses(status)}. "
            + (f"With `min_detection` below {min_detection:g}, this many would pass: {passing}. " * bool(passing))
            + "Lower it, or choose genes or cells with more counts."
        )
    return table.assign(status=pd.Series(status, dtype=object))


def _gene_losses(status: Array) -> str:
    reasons, counts = np.unique(status[status != KEPT].astype(str), return_counts=True)
    return "; ".join(f"{count:,} {reason}" for reason, count in zip(reasons, counts, strict=True))
