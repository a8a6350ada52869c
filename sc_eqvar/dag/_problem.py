"""A data set reduced to what the method needs, and the checks on the way there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._arguments.checks import check_choice
from .._messages import listing
from .._types import Array
from ._kernels.paths import Scoring
from ._kernels.regression import COLLINEAR
from ._model import Model, edge_cost, score_weight

LATENT, OF_ORDERS = "latent", ("eqvar", "minimal_imap")
METHODS = (*OF_ORDERS, LATENT)
MAX_GENES = 2000


def check_gene_count(n_genes: int) -> None:
    if n_genes > MAX_GENES:
        raise ValueError(
            f"{n_genes:,} genes are more than the limit of {MAX_GENES:,}: memory and time grow with the "
            "square of that number, and the chains would not agree. Choose a pathway or fewer genes."
        )


def unit_variance(gram: Array, n_cells: int) -> Array:
    """The Gram matrix of the same data, with each gene scaled to variance 1."""
    scale = np.sqrt(np.diag(gram) / (n_cells - 1))
    return gram / np.outer(scale, scale)


@dataclass(frozen=True)
class Problem:
    """The Gram matrix of centred data, with the model to fit to it."""

    gram: Array
    n_cells: int
    model: Model
    forbidden: Array | None = None  # [parent, child]
    method: str = "eqvar"
    # Of the latent model alone:
    noise: Array | None = None  # the variance that counting adds to each gene
    n_programs: int = 0
    # Of a joint fit alone: each group's own problem. `gram` is then the sum of theirs.
    groups: tuple["Problem", ...] = ()

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        if self.method == "minimal_imap":
            if self.model.max_parents is not None:
                raise ValueError("`max_parents` does not apply to method='minimal_imap'. Leave it as None.")
            self.require_full_rank("method='minimal_imap'")

    @classmethod
    def from_data(
        cls, X: ArrayLike, model: Model | None, forbidden: ArrayLike | None = None, method: str = "eqvar"
    ) -> "Problem":
        if model is not None and not isinstance(model, Model):
            raise TypeError(f"`model` must be a sc_eqvar.dag.Model or None, not {model!r}.")
        check_choice("method", method, OF_ORDERS)
        centred = _centred(X)
        n_cells, n_genes = centred.shape
        mask = None if forbidden is None else np.asarray(forbidden)
        if mask is not None and (mask.dtype != bool or mask.shape != (n_genes, n_genes)):
            raise ValueError(f"`forbidden` must be a boolean array of shape ({n_genes}, {n_genes}).")
        return cls(centred.T @ centred, n_cells, model or Model(), mask, method)

    @classmethod
    def joint(cls, groups: Sequence["Problem"], expressed: Array) -> tuple["Problem", Array]:
        """One DAG for all groups, each with its own slopes. Also the [group, gene] factors of the genes' scales.

        Each gene is given the same variance in every group: its mean over those in which it is `expressed`. Otherwise a
        deeper group, or one that induces the gene, would have errors of another size. In the other groups it is taken
        for independent noise, so they give no evidence on its edges.
        """
        df = np.array([[group.n_cells - 1] for group in groups])
        squares = np.array([np.diag(group.gram) for group in groups]) * expressed
        wanted = df * (squares.sum(axis=0) / np.sum(df * expressed, axis=0))
        factors, parts = np.sqrt(wanted / np.where(expressed, squares, wanted)), []
        for group, factor, is_on, diagonal in zip(groups, factors, expressed, wanted, strict=True):
            gram = group.gram * np.outer(factor * is_on, factor * is_on)
            np.fill_diagonal(gram, diagonal)
            parts.append(replace(group, gram=gram))
        # Two genes that no group expresses together give no evidence at all.
        forbidden = expressed.T @ expressed == 0
        forbidden = forbidden if groups[0].forbidden is None else forbidden | groups[0].forbidden
        gram = np.sum([part.gram for part in parts], axis=0)
        return cls(gram, int(df.sum()) + 1, groups[0].model, forbidden, groups=tuple(parts)), factors

    @property
    def parts(self) -> tuple["Problem", ...]:
        return self.groups or (self,)

    @property
    def n_genes(self) -> int:
        return len(self.gram)

    def require_full_rank(self, purpose: str) -> None:
        if self.n_cells < self.n_genes + 3 or self._rss_given_all is None:
            raise ValueError(
                f"{purpose} conditions each gene on all others, so it needs at least 3 more cells than "
                f"genes, and no gene that is a combination of others. There are {self.n_cells} cells and "
                f"{self.n_genes} genes: use fewer genes, or the equal-variance sampler."
            )

    @cached_property
    def allowed(self) -> Array:
        """[child, parent]"""
        allowed = ~np.eye(self.n_genes, dtype=bool)
        return allowed if self.forbidden is None else np.ascontiguousarray(allowed & ~self.forbidden.T)

    @cached_property
    def correlation(self) -> Array:
        return unit_variance(self.gram, 2)

    @cached_property
    def _rss_given_all(self) -> Array | None:
        """Each gene's RSS on all others, or None where the Gram matrix is singular."""
        if self.n_genes >= self.n_cells:
            return None
        try:
            inverse_factor, _ = linalg.lapack.dtrtri(np.linalg.cholesky(self.correlation), lower=True)
        except np.linalg.LinAlgError:
            return None
        share = 1 / np.square(inverse_factor).sum(axis=0)
        return share * np.diag(self.gram) if share.min() > COLLINEAR else None

    def _rss_given_closest(self, n_parents: int) -> Array:
        closeness = np.abs(self.correlation)
        np.fill_diagonal(closeness, -1)
        closest = np.argsort(-closeness, axis=1, kind="stable")[:, :n_parents]
        ridge = 1e-13 * np.eye(n_parents)  # lets collinear parents through
        share = np.empty(self.n_genes)
        for gene, parents in enumerate(closest):
            cross = self.correlation[gene, parents]
            share[gene] = 1 - cross @ np.linalg.solve(self.correlation[parents][:, parents] + ridge, cross)
        return np.maximum(share, 0) * np.diag(self.gram)

    def _bounds(self) -> tuple[Array, int]:
        """A lower bound on each gene's RSS, and the most parents that it may have."""
        lower, cap = self._rss_given_all, self.model.max_parents
        max_parents = min(cap or (self.n_genes if lower is not None else self.n_cells // 2), self.n_genes - 1)
        if lower is None:
            max_parents = min(max_parents, self.n_cells - 2)
            lower = self._rss_given_closest(max_parents)
        return lower, max_parents

    @cached_property
    def scoring(self) -> Scoring:
        lowers, caps = zip(*(part._bounds() for part in self.parts), strict=True)
        lower, max_parents = np.sum(lowers, axis=0), min(caps)
        cost = edge_cost(self.model, self.n_genes, len(self.parts))
        weight = score_weight(self.model, self.n_cells, self.n_genes)
        guard_weight = weight / self.n_genes if self.model.edge_guard else 0.0
        drop_ratio = float(np.expm1(min(cost / weight, 100)))
        n_units = 2.0**60  # in the largest possible total, which leaves room in an int64
        return Scoring(
            grams=np.array([part.gram for part in self.parts], dtype=np.float64, order="C"),
            diagonals=np.array([np.diag(part.gram) for part in self.parts], dtype=np.float64),
            diagonal=np.diag(self.gram).copy(),
            allowed=self.allowed,
            others_lower=lower.sum() - lower,
            edge_cost=cost,
            weight=weight,
            guard_weight=guard_weight,
            add_ratio=float(-np.expm1(-cost / weight)),
            guard_ratio=float(-np.expm1(-cost / guard_weight)) if guard_weight else 0.0,
            drop_ratio=drop_ratio,
            largest_drop=min(drop_ratio, 1.0) * n_units,
            unit=float(np.trace(self.gram)) / n_units,
            max_parents=int(max_parents),
        )

    def can_have_edges(self) -> bool:
        """False if no gene's first parent could pay for its edge, so that every order has the empty DAG."""
        scoring = self.scoring
        gains = np.sum(scoring.grams**2 / scoring.diagonals[:, None], axis=0) * scoring.allowed  # [child, parent]
        totals = scoring.others_lower + scoring.diagonal
        least = np.maximum(scoring.add_ratio * totals, scoring.guard_ratio * scoring.diagonal)
        return bool((gains.max(axis=1) > 0.99 * least).any())  # 0.99 leaves room for rounding

    def checked_order(self, order: ArrayLike, name: str = "order") -> Array:
        given = np.asarray(order)
        if given.dtype.kind not in "iu" or not np.array_equal(np.sort(given), np.arange(self.n_genes)):
            raise ValueError(f"`{name}` must hold each of the numbers 0 to {self.n_genes - 1} once.")
        return given.astype(np.int64)


def _centred(X: ArrayLike) -> Array:
    if len(shape := np.shape(X)) != 2 or shape[0] < 3 or shape[1] < 2:
        raise ValueError(f"`X` must be a matrix of at least 3 cells by 2 genes, but its shape is {shape}.")
    check_gene_count(shape[1])
    values = np.asarray(sparse.csr_array(X).toarray() if sparse.issparse(X) else X, dtype=np.float64)
    if not np.isfinite(values).all():
        bad = np.flatnonzero(~np.isfinite(values).all(axis=0))
        raise ValueError(f"`X` has NaN or infinite values in columns {listing(bad)}. Remove or fill them.")
    if len(constant := np.flatnonzero((values == values[0]).all(axis=0))):
        raise ValueError(f"Columns {listing(constant)} of `X` are constant. Remove them.")
    return values - values.mean(axis=0)
