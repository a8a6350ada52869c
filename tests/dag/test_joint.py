"""The joint posterior, against plain formulas and enumeration."""

import numpy as np
import pytest

from sc_eqvar import dag
from sc_eqvar._networks.joint import sample_jointly
from sc_eqvar.dag._exact import enumerated
from sc_eqvar.dag._internal import Problem, Settings
from tests.oracle import JointOracle

MODEL = dag.Model(c0=1)


def groups_of(seed, sizes, n_genes=5):
    """Each group has slopes and a scale of its own. Equal marginal variances spread the posterior."""
    random = np.random.default_rng(seed)
    weights = np.triu(random.random((n_genes, n_genes)) < 0.6, 1)
    groups = []
    for size in sizes:
        own = weights * random.uniform(-0.9, 0.9, weights.shape)
        X = random.standard_normal((size, n_genes)) @ np.linalg.inv(np.eye(n_genes) - own)
        groups.append(X / X.std(axis=0) * random.uniform(0.95, 1.05, n_genes) * random.uniform(0.5, 2))
    return groups


def joint_problem(groups, model=MODEL, forbidden=None):
    problems = [Problem.from_data(X, model, forbidden) for X in groups]
    return Problem.joint(problems, np.ones((len(groups), groups[0].shape[1]), bool))[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sizes", [(40, 40), (90, 25), (30, 50, 40)])
@pytest.mark.parametrize("guard", [False, True])
def test_enumeration_equals_the_plain_formulas(seed, sizes, guard):
    groups, model = groups_of(seed, sizes), dag.Model(c0=1, edge_guard=guard)
    forbidden = np.random.default_rng(seed).random((5, 5)) < 0.1 * seed
    exact = enumerated(joint_problem(groups, model, forbidden))
    probabilities, frequencies = JointOracle(groups, model, forbidden).exact_posterior()
    assert frequencies.sum() > 1
    np.testing.assert_allclose(exact.edge_probabilities, probabilities, atol=1e-8)
    np.testing.assert_allclose(exact.edge_frequencies, frequencies, atol=1e-8)


@pytest.mark.parametrize("sizes", [(40, 40), (30, 50, 40)])
def test_a_long_run_reaches_the_exact_posterior_with_each_groups_own_slopes(sizes):
    groups = groups_of(1, sizes, 6)
    exact, problems = enumerated(joint_problem(groups)), [Problem.from_data(X, MODEL) for X in groups]
    assert np.sum((exact.edge_frequencies > 0.1) & (exact.edge_frequencies < 0.9)) >= 2
    found = sample_jointly(problems, np.ones((len(sizes), 6), bool), Settings(100_000, 1000), 0, 1)
    for X, posterior in zip(groups, found, strict=True):
        np.testing.assert_allclose(posterior.edge_probabilities, exact.edge_probabilities, atol=0.02)
        assert posterior.best.score == pytest.approx(exact.best.score)
        centred = X - X.mean(axis=0)
        for child, parents in enumerate(posterior.best.adjacency.T):
            slopes = np.linalg.lstsq(centred[:, parents], centred[:, child])[0]
            np.testing.assert_allclose(posterior.best.weights[parents, child], slopes)


def test_one_group_is_the_papers_model():
    (X,) = groups_of(0, [60])
    joint, alone = enumerated(joint_problem([X])), dag.exact_posterior(X, MODEL)
    np.testing.assert_allclose(joint.edge_probabilities, alone.edge_probabilities, atol=1e-10)
    assert joint.best.score == pytest.approx(alone.best.score)


def test_a_link_of_opposite_signs_is_found_where_pooling_would_cancel_it():
    random = np.random.default_rng(0)
    groups = [random.standard_normal((200, 4)) for _ in range(2)]
    for X, slope in zip(groups, (0.5, -0.5), strict=True):
        X[:, 1] += slope * X[:, 0]
    joint = enumerated(joint_problem(groups, dag.Model())).edge_probabilities
    pooled = dag.exact_posterior(np.vstack(groups)).edge_probabilities
    assert np.argwhere(np.triu(joint + joint.T) > 0.5).tolist() == [[0, 1]]
    assert (pooled + pooled.T).max() < 0.1
