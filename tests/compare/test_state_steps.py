"""The parts of the tests of state and of wiring, against plain versions of their formulas."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, special

from sc_eqvar._compare import wiring
from sc_eqvar._compare.couplings import Couplings
from sc_eqvar._compare.pair_sums import pairs_of
from sc_eqvar._data.units import Units
from sc_eqvar._states import balance


@pytest.mark.parametrize("block_values", [1, 2**16])
def test_couplings_beyond_states_are_the_products_of_the_twins_residuals(block_values, monkeypatch):
    monkeypatch.setattr(wiring, "BLOCK_VALUES", block_values)
    random, n_units, n_cells, n_genes = np.random.default_rng(0), 4, 300, 5
    states = random.standard_normal((n_units, n_cells, 2))
    genes = states @ random.standard_normal((2, n_genes)) + random.standard_normal((n_units, n_cells, n_genes)) + 3
    log_depth, weights = random.standard_normal((n_units, n_cells, 1)), random.random((2, n_genes, 2)) / 5
    of_others = states + 0.7 * random.standard_normal((2, *states.shape))  # [twin, unit, cell, state]
    root = np.sqrt(random.uniform(0.2, 1.8, (n_units, n_cells, 1)))
    twins = [of_others[twin] + genes @ weights[twin] for twin in (0, 1)]
    unit = np.repeat(np.arange(n_units), n_cells)
    cells = SimpleNamespace(rows=unit, regress_depth=True)
    comparison = SimpleNamespace(
        cells=cells,
        units=Units(unit, np.arange(n_units) // 2, np.arange(n_units), True),
        depth=np.exp(log_depth.ravel()),
    )
    of_states = SimpleNamespace(count=2, weights_of=lambda columns: weights)
    scored = SimpleNamespace(
        states=of_states,
        twins=np.reshape(twins, (2, -1, 2)),
        cell_weights=np.ones(len(unit)),
        balance=root.ravel() ** 2,
    )
    gathered = wiring.StateProducts(comparison, scored, np.arange(n_genes), [np.arange(n_genes)])
    gathered.add(np.arange(len(unit)), genes.reshape(-1, n_genes))
    plain = Couplings(np.empty((n_units, 10)), None, None, np.zeros(n_genes), np.zeros((n_units, n_genes)))
    ((_, found, _),) = gathered.of_sets()[0].beyond_states(plain)[0].blocks(np.arange(n_units))

    def centred(values):
        return (
            values - np.sum(root**2 * values, axis=1, keepdims=True) / np.sum(root**2, axis=1, keepdims=True)
        ) * root

    x, (first, second) = centred(genes), (centred(np.concatenate([one, log_depth], axis=2)) for one in of_others)
    shared = np.sum(first.mT @ second + second.mT @ first, axis=0)
    slopes = np.linalg.solve(shared, np.sum((first + second).mT @ x, axis=0))
    effective = n_cells**2 / np.sum(root**4, axis=1, keepdims=True)
    products = (x - first @ slopes).mT @ (x - second @ slopes) * effective / n_cells / (effective - 1)
    np.testing.assert_allclose(found, ((products + products.mT) / 2)[:, *pairs_of(n_genes)], atol=1e-5)
    # The states are gone, though they were measured with noise.
    assert np.abs(found.mean(axis=0)).max() < 0.15 < 0.5 < np.abs(np.cov(genes[0].T)[0, 1:]).max()


def test_balancing_weights_are_overlap_weights_and_give_the_groups_one_mixture():
    random, group = np.random.default_rng(0), np.repeat([0, 1], 2000)
    is_subtype = random.random(4000) < np.where(group, 0.25, 0.05)
    scores, units = (
        random.standard_normal((4000, 1)) + 8 * is_subtype[:, None],
        Units(group, np.arange(2), np.arange(2), True),
    )
    weights, overlap = balance.balancing_weights(scores, units, group)
    shares = np.bincount(group, weights * is_subtype) / 2000
    assert shares[0] == pytest.approx(shares[1], abs=0.01)
    assert 0.6 < overlap < 0.95

    centred = scores[:, 0] - np.array([np.median(scores[group == k]) for k in (0, 1)])[group]
    z = centred / (1.4826 * np.median(np.abs(centred)))
    tails = np.clip((np.column_stack([z, -z]) - 1.5) / 2.5, 0, 1)

    def cost(coefficients):
        log_odds = coefficients[0] + tails @ coefficients[1:]
        return np.sum(np.logaddexp(0, log_odds) - group * log_odds) + np.sum(coefficients[1:] ** 2)

    fit = optimize.minimize(cost, np.zeros(3)).x
    chances = np.abs(group - special.expit(fit[0] + tails @ fit[1:]))  # of the other group
    np.testing.assert_allclose(weights, chances / (np.bincount(group, chances) / 2000)[group], rtol=1e-3)


def test_groups_share_their_slopes_until_one_stops_following_the_states():
    random, sizes = np.random.default_rng(0), (4000, 600)
    slopes = random.standard_normal((6, 2))
    for factor in (1, 0):
        states = [random.standard_normal((size, 2)) for size in sizes]
        genes = [
            own @ slopes.T * one + random.standard_normal((len(own), 6))
            for own, one in zip(states, (1, factor), strict=True)
        ]
        squares, products = (
            np.array([x.T @ own for x, own in zip(left, states, strict=True)]) for left in (states, genes)
        )
        found = wiring.group_slopes(products, squares, squares, np.array([x.var(axis=0) for x in genes]))
        shared = np.linalg.lstsq(np.vstack(states), np.vstack(genes))[0].T
        own = [np.linalg.lstsq(one, x)[0].T for one, x in zip(states, genes, strict=True)]
        np.testing.assert_allclose(found, [shared, shared] if factor else own, atol=1e-8)
