"""The method in plain NumPy, with one linear solve for every regression. The kernels must agree with it."""

from itertools import permutations

import numpy as np
from scipy.special import expit, softmax
from scipy.stats import chi2, norm

from sc_eqvar.dag import Model


class Oracle:
    def __init__(self, X, model=None, forbidden=None):
        model = model or Model()
        centred = X - X.mean(axis=0)
        self.gram = centred.T @ centred
        self.n, self.p = X.shape
        self.guard = model.edge_guard
        self.forbidden = np.zeros((self.p, self.p), bool) if forbidden is None else forbidden
        self.edge_cost = model.c0 * np.log(self.p) + np.log(1 + model.alpha / model.gamma) / 2
        self.weight = (model.alpha * self.p * self.n + model.kappa) / 2
        self.upper = np.diag(self.gram)
        if self.p < self.n:
            self.cap = model.max_parents or self.p
            self.lower = 1 / np.diag(np.linalg.inv(self.gram))
        else:
            self.cap = model.max_parents or self.n // 2
            closeness = np.abs(np.corrcoef(X.T)) - 2 * np.eye(self.p)
            self.lower = np.array([self.rss(j, np.argsort(-closeness[j])[: self.cap]) for j in range(self.p)])

    def rss(self, child, parents):
        if not len(parents):
            return self.gram[child, child]
        cross = self.gram[child, parents]
        return self.gram[child, child] - cross @ np.linalg.solve(self.gram[np.ix_(parents, parents)], cross)

    def gain(self, without, with_, others):
        """The rise in score from an edge that takes one gene's RSS from `without` to `with_`."""
        return self.weight * np.log((others + without) / (others + with_)) - self.edge_cost

    def guarded_gain(self, without, with_, others):
        own = self.weight / self.p * np.log(without / with_) - self.edge_cost if self.guard else np.inf
        return min(self.gain(without, with_, others), own)

    def forward(self, child, predecessors, others):
        candidates = sorted(gene for gene in predecessors if not self.forbidden[gene, child])
        parents, rss = [], self.rss(child, [])
        while candidates and len(parents) < self.cap:
            best_rss, best = min((self.rss(child, [*parents, gene]), gene) for gene in candidates)
            if self.guarded_gain(rss, best_rss, others) <= 0:
                break
            candidates.remove(best)
            parents, rss = [*parents, best], best_rss
        return parents, rss

    def backward(self, child, parents, others, keep=0):
        """The steps of backward elimination, as (the parent that leaves, the RSS afterwards)."""
        steps, rss = [], self.rss(child, parents)
        while len(parents) > keep:
            without, leaving = min((self.rss(child, [k for k in parents if k != gene]), gene) for gene in parents)
            if self.gain(without, rss, others) >= 0:
                break
            parents, rss = [k for k in parents if k != leaving], without
            steps.append((leaving, rss))
        return steps

    def fit_node(self, child, predecessors):
        parents, rss = self.forward(child, predecessors, self.lower.sum() - self.lower[child])
        return parents, rss, self.backward(child, parents, self.upper.sum() - self.upper[child])

    def prune(self, fits):
        """From every gene's `fit_node` to the DAG and its score."""
        adjacency = np.zeros((self.p, self.p), bool)
        for child, (parents, _, _) in enumerate(fits):
            adjacency[parents, child] = True
        rss, paths = np.array([fit[1] for fit in fits]), [list(fit[2]) for fit in fits]
        while any(paths):
            rise, child = min((path[0][1] - rss[j], j) for j, path in enumerate(paths) if path)
            if self.gain(rss[child] + rise, rss[child], rss.sum() - rss[child]) >= 0:
                break
            leaving, rss[child] = paths[child].pop(0)
            adjacency[leaving, child] = False
        return adjacency, -adjacency.sum() * self.edge_cost - self.weight * np.log(rss.sum())

    def select(self, order):
        order = list(order)
        return self.prune([self.fit_node(child, order[: order.index(child)]) for child in range(self.p)])

    def conditional_probabilities(self, order, adjacency):
        parents = [set(np.flatnonzero(column)) for column in adjacency.T]
        rss = np.array([self.rss(child, list(parents[child])) for child in range(self.p)])
        probabilities = np.zeros((self.p, self.p))
        for place, child in enumerate(order):
            for gene in order[:place]:
                without = self.rss(child, list(parents[child] - {gene}))
                with_ = self.rss(child, list(parents[child] | {gene}))
                probabilities[gene, child] = expit(self.guarded_gain(without, with_, rss.sum() - rss[child]))
        return probabilities * ~self.forbidden

    def iterative_top_down(self):
        rss, previous = self.upper.copy(), None
        for _ in range(20):
            order = [int(np.argmin(self.upper))]
            while len(order) < self.p:
                fits = []
                for child in set(range(self.p)) - set(order):
                    others = rss.sum() - rss[child]
                    parents, forward_rss = self.forward(child, order, others)
                    steps = self.backward(child, parents, others, keep=1)
                    fits.append((steps[-1][1] if steps else forward_rss, child))
                smallest, child = min(fits)
                rss[child] = smallest
                order.append(child)
            if order == previous:
                break
            previous = order
        return order

    def exact_posterior(self):
        """The edge probabilities and the edge frequencies."""
        orders = list(permutations(range(self.p)))
        dags, scores = zip(*map(self.select, orders), strict=True)
        conditional = [self.conditional_probabilities(*pair) for pair in zip(orders, dags, strict=True)]
        return np.tensordot(softmax(scores), conditional, 1), np.tensordot(softmax(scores), dags, 1)

    def tested_edges(self, order, level):
        adjacency = np.zeros((self.p, self.p), bool)
        for place, child in enumerate(order):
            for gene in order[:place]:
                given = [k for k in order[:place] if k != gene]
                correlation = np.sqrt(max(1 - self.rss(child, [*given, gene]) / self.rss(child, given), 0))
                z = np.arctanh(correlation) * np.sqrt(self.n - len(given) - 3)
                adjacency[gene, child] = 2 * norm.sf(z) < level
        return adjacency

    def equivalent_score(self, adjacency):
        rss = [self.rss(child, np.flatnonzero(adjacency[:, child])) for child in range(self.p)]
        return -adjacency.sum() * self.edge_cost - self.weight / self.p * np.log(rss).sum()


class JointOracle(Oracle):
    """One DAG for several groups: each has its own slopes, and the residual sums of squares add up."""

    def __init__(self, groups, model=None, forbidden=None):
        centred = [X - X.mean(axis=0) for X in groups]
        pooled = sum(np.sum(X**2, axis=0) for X in centred) / sum(len(X) - 1 for X in centred)
        self.groups = [Oracle(X * np.sqrt(pooled / X.var(axis=0, ddof=1)), model, forbidden) for X in centred]
        vars(self).update(vars(self.groups[0]))
        model, n_groups = model or Model(), len(groups)
        self.n = sum(len(X) - 1 for X in groups) + 1
        self.weight = (model.alpha * self.p * self.n + model.kappa) / 2
        self.upper, self.lower = (sum(getattr(group, name) for group in self.groups) for name in ("upper", "lower"))
        by_chance = n_groups * chi2.sf(2 * self.edge_cost / model.alpha, 1)
        self.edge_cost = model.alpha / 2 * chi2.isf(by_chance, n_groups)

    def rss(self, child, parents):
        return sum(group.rss(child, parents) for group in self.groups)
