"""The latent model's sampler against its stated target, and its moments against the truth."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import sc_eqvar as eq
from sc_eqvar.dag._counting import gene_scores
from sc_eqvar.dag._latent import _of_counts, sample_all_latent
from sc_eqvar.dag._latent_walker import latent_unit
from sc_eqvar.dag._problem import Problem
from sc_eqvar.dag._schedule import Settings
from tests.trials.studies import counted_network


def enumerated(problem, n_programs, n_draws=60_000):
    """Edge probabilities over all DAGs of three genes. Each one's evidence is its mean likelihood under the prior."""
    random, df, unit = np.random.default_rng(0), problem.n_cells - 1, latent_unit(problem)
    spread = np.exp(random.uniform(np.log(0.1), np.log(2), (n_draws, 1)))
    variances = np.exp(random.normal(0, 2, (n_draws, 1)) + spread * random.standard_normal((n_draws, 3)))
    weights, loadings = random.normal(0, 0.7, (n_draws, 3, 3)), random.normal(0, 0.7, (n_draws, 3, n_programs))
    errors = variances[:, None] * np.eye(3) + loadings @ loadings.transpose(0, 2, 1)
    graphs, scores = [], []
    for one, two, three in product((0, 1, -1), repeat=3):
        signs = np.array([[0, one, two], [-one, 0, three], [-two, -three, 0]])
        graph = (signs > 0) * 1
        if np.linalg.matrix_power(graph, 3).any() or (graph * problem.forbidden).any():
            continue
        mixing = np.eye(3) + weights * graph + (weights * graph) @ (weights * graph)
        covariance = unit * mixing.transpose(0, 2, 1) @ errors @ mixing + np.diag(problem.noise)
        misfit = np.einsum("dij,ij->d", np.linalg.inv(covariance), problem.gram / df)
        likelihood = -0.99 * df / 2 * (np.linalg.slogdet(covariance)[1] + misfit)
        prior = np.sum(np.log(np.arange(1, graph.sum() + 1) ** 1.5 / 3))  # with c0 = 0
        graphs.append(graph)
        scores.append(logsumexp(likelihood[variances.min(axis=1) > 1e-3]) + prior)
    return np.tensordot(softmax(scores), graphs, 1)


@pytest.mark.parametrize(("n_programs", "noise", "forbids"), [(0, 0, False), (0, 1, True), (1, 1, False)])
@pytest.mark.slow
def test_the_sampler_matches_enumeration(n_programs, noise, forbids):
    covariance, forbidden = np.array([[1.0, 0.9, 0.5], [0.9, 2.2, 1.2], [0.5, 1.2, 1.7]]), np.zeros((3, 3), bool)
    forbidden[0, 1] = forbids
    problem = Problem(covariance * 20, 21, eq.dag.Model(c0=0), forbidden, "latent", noise * np.array([0.2, 0.7, 0.4]))
    (posterior,) = sample_all_latent([problem], n_programs, Settings(120_000, 2000), 0, 1)
    expected = enumerated(problem, n_programs)
    assert np.ptp(expected[~np.eye(3, dtype=bool)]) > 0.15
    np.testing.assert_allclose(posterior.edge_probabilities, expected, atol=0.02)


@pytest.mark.parametrize("mean", [0.3, 3, 100])
def test_scores_are_expression_plus_a_known_noise(mean):
    random = np.random.default_rng(0)
    z, size = random.normal(0, 0.6, 60_000), random.lognormal(0, 0.3, 60_000)
    counts = random.poisson(mean * size * np.exp(z)).astype(float)
    fit = gene_scores(counts, size * counts.sum() / size.sum())
    assert fit.sd == pytest.approx(0.6, rel=0.05)
    assert np.polyfit(z, fit.scores, 1)[0] == pytest.approx(1, rel=0.06)
    assert np.var(fit.scores - z) == pytest.approx(fit.noise, rel=0.1)


def test_the_covariance_of_latent_expression_is_recovered():
    counts, depth, weights = counted_network(1, 30_000, 10, (0.5, 5))
    problem = _of_counts(Problem.from_data(counts, None), counts.astype(float), depth.astype(float))
    mixing = 0.5 * np.linalg.inv(np.eye(10) - weights)
    np.testing.assert_allclose(problem.gram / 30_000 - np.diag(problem.noise), mixing.T @ mixing, atol=0.04)


@pytest.mark.parametrize("n_programs", [0, 2])
def test_a_network_and_its_programs_are_found(n_programs):
    counts, depth, weights = counted_network(2, 2000, 25, spread=0.5, n_programs=n_programs)
    posterior = eq.dag.sample_latent(counts, depth, n_iter=10_000)
    assert posterior.loadings.shape == (25, n_programs)
    assert 0.3 < posterior.variance_spread < 0.8
    links, truth = (own + own.T for own in (posterior.edge_probabilities, weights != 0))
    assert np.mean(links[truth] > 0.5) > 0.8
    assert np.mean(truth[links > 0.5]) > 0.85
    assert np.all(weights[posterior.edge_probabilities > 0.99] != 0)


def test_threads_and_the_length_of_calls_change_nothing(monkeypatch):
    counts, depth, _ = counted_network(0, 500, 12)
    one = eq.dag.sample_latent(counts, depth, n_iter=1000, n_programs=1, n_jobs=1)
    monkeypatch.setattr("sc_eqvar.dag._chain.MAX_CALL_STEPS", 37)
    other = eq.dag.sample_latent(counts, depth, n_iter=1000, n_programs=1, n_jobs=2)
    np.testing.assert_array_equal(one.edge_probabilities, other.edge_probabilities)
    np.testing.assert_array_equal(one.loadings, other.loadings)
