import _thread
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sc_eqvar import ConvergenceWarning, dag
from sc_eqvar.dag import _chain
from sc_eqvar.dag._kernels.ladder import new_ladder
from sc_eqvar.dag._kernels.orders import PROPOSALS, Best, Steps, new_sums
from sc_eqvar.dag._problem import Problem
from sc_eqvar.dag._schedule import gelman_rubin
from sc_eqvar.dag._walkers import EqualVarianceWalker
from tests.strategies import problems


def spread_out(seed):
    """Equal marginal variances hide the directions, which spreads the posterior."""
    X = dag.simulate(60, 6, edge_probability=0.5, weights=(0.5, 0.9), rng=seed).X
    return X / X.std(axis=0)


def assert_near_exact(X, model, n_iter, proposal, **shared):
    exact = dag.exact_posterior(X, model, **shared)
    assert np.sum((exact.edge_frequencies > 0.1) & (exact.edge_frequencies < 0.9)) >= 2
    found = dag.sample(X, model, n_iter=n_iter, burn_in=1000, proposal=proposal, **shared)
    np.testing.assert_allclose(found.edge_probabilities, exact.edge_probabilities, atol=0.02)
    np.testing.assert_allclose(found.edge_frequencies, exact.edge_frequencies, atol=0.02)
    np.testing.assert_allclose(found.mean_positions, exact.mean_positions, atol=0.1)
    assert found.best.score == pytest.approx(exact.best.score)


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("proposal", PROPOSALS)
def test_long_runs_reach_the_exact_posterior(proposal, guard, seed):
    assert_near_exact(spread_out(seed), dag.Model(c0=1, edge_guard=guard), 300_000, proposal)


@pytest.mark.parametrize("proposal", PROPOSALS)
@pytest.mark.slow
def test_long_minimal_imap_runs_reach_the_exact_posterior(proposal):
    assert_near_exact(spread_out(1), dag.Model(c0=1), 300_000, proposal, method="minimal_imap")


@pytest.mark.parametrize(("method", "capacity"), [("eqvar", 40), ("eqvar", 5000), ("minimal_imap", None)])
def test_replica_exchange_keeps_the_exact_posterior(method, capacity, monkeypatch):
    X, model = spread_out(1), dag.Model(c0=1)
    if capacity:
        monkeypatch.setattr(_chain, "new_walker", lambda problem: EqualVarianceWalker(problem, capacity))
    problem = Problem.from_data(X, model, method=method)
    chain = _chain.Chain(problem, np.arange(6), "reinsert", np.random.default_rng(0), lambda n_steps: None)
    chain.start_exchanging(np.array([0.1, 0.4, 1.0]))
    chain.add_batch(18 * 8000, 18)
    exact = dag.exact_posterior(X, model, method=method)
    np.testing.assert_allclose(chain.batches[0].means.frequency.T, exact.edge_frequencies, atol=0.025)


def test_forbidden_edges_are_sampled_exactly():
    forbidden = np.random.default_rng(1).random((6, 6)) < 0.3
    assert_near_exact(spread_out(0), dag.Model(c0=1), 100_000, "reinsert", forbidden=forbidden)


@given(problems(), st.lists(st.sampled_from(list(PROPOSALS)), min_size=1, max_size=8), st.sampled_from([2, 5000]))
def test_the_incremental_state_equals_a_fresh_selection(problem, proposals, capacity):
    X, model, forbidden, random = problem
    n_genes = X.shape[1]
    walker = EqualVarianceWalker(Problem.from_data(X, model, forbidden), capacity)
    walker.visit(random.permutation(n_genes)[None], np.zeros(1), new_sums(n_genes))
    best = Best(np.array([-np.inf]), np.arange(n_genes))
    ladder = new_ladder(np.ones(1), best.order, 0.0, 0)
    for proposal in proposals:
        uniforms, coldness = random.random((25, 2)), np.full(25, random.choice([0.01, 1.0]))
        sums, score = new_sums(n_genes), np.empty(1)
        while left := len(uniforms):
            steps = Steps(PROPOSALS[proposal], 25 - left, uniforms, ladder, coldness[:left], left, 25, True, score)
            uniforms = uniforms[walker.advance(steps, sums, best) :]
        fresh = dag.select_dag(X, walker.state.order, model, forbidden=forbidden)
        assert score[0] == fresh.score
        np.testing.assert_array_equal(sums.frequency.T, fresh.adjacency)
        np.testing.assert_array_equal(sums.probability.T, fresh.conditional_probabilities)


def test_a_default_run_converges_on_the_truth():
    truth = dag.simulate(1000, 30, rng=5)
    posterior = dag.sample(truth.X)
    assert posterior.converged
    assert posterior.rhat.max() < 1.1
    np.testing.assert_array_equal(posterior.edge_probabilities > 0.5, truth.adjacency)
    np.testing.assert_allclose(posterior.edge_weights[truth.adjacency], truth.weights[truth.adjacency], atol=0.15)


def test_chains_leave_the_start_by_different_paths():
    scores = dag.sample(dag.simulate(200, 30, edge_probability=0.2).X).trace_scores
    assert len(set(scores[:, 0])) == 1
    assert len(set(scores[:, 5])) == 4
    assert scores[:, 1:20].mean() < scores[:, -20:].mean() - 10


def test_neither_threads_nor_the_clock_change_the_result(monkeypatch):
    X = dag.simulate(100, 20, edge_probability=0.3).X
    one = dag.sample(X, n_jobs=1, rng=7)
    monkeypatch.setattr(_chain, "MAX_CALL_STEPS", 77)
    two = dag.sample(X, n_jobs=2, rng=7)
    for field in ("edge_probabilities", "edge_weights", "rhat", "trace_scores", "mean_positions"):
        np.testing.assert_array_equal(getattr(one, field), getattr(two, field))
    assert not np.array_equal(one.edge_probabilities, dag.sample(X, rng=8).edge_probabilities)


def test_the_cap_ends_a_run_with_advice():
    with pytest.warns(ConvergenceWarning, match="Raise `max_iter`"):
        posterior = dag.sample(spread_out(0), dag.Model(c0=1), max_iter=20_000, tolerance=1e-5)
    assert not posterior.converged
    assert 10_000 < posterior.n_iter <= 20_000


def test_one_chain_never_counts_as_converged():
    with pytest.warns(ConvergenceWarning, match="only one"):
        assert not dag.sample(spread_out(0), n_chains=1).converged


def test_memory_does_not_grow_with_the_run():
    X, peaks = spread_out(0), []
    for max_iter in (50_000, 300_000, 3_000_000):
        tracemalloc.start()
        with pytest.warns(ConvergenceWarning):
            dag.sample(X, n_chains=2, n_jobs=1, max_iter=max_iter, tolerance=1e-9)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_an_interrupt_stops_every_thread():
    X = spread_out(0)
    dag.sample(X, n_iter=10)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        dag.sample(X, n_iter=10**13)
    for thread in threading.enumerate():
        if thread.name.startswith("sc_eqvar"):
            thread.join(30)
            assert not thread.is_alive()


def test_gelman_rubin_matches_its_definition():
    draws = np.random.default_rng(0).random((6, 50)) < np.linspace(0.2, 0.7, 6)[:, None]
    within, between = draws.var(axis=1, ddof=1).mean(), draws.mean(axis=1).var(ddof=1)
    assert gelman_rubin(draws.mean(axis=1), 50) == pytest.approx(np.sqrt(49 / 50 + between / within))
    np.testing.assert_array_equal(gelman_rubin(np.array([[0.0, 1, 0], [0, 1, 1]]), 50), [1, 1, np.inf])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_iter": 100, "burn_in": 100}, "must leave at least 2"),
        ({"n_iter": 1e5}, "whole number"),
        ({"n_iter": 100, "max_iter": 100}, "not both"),
        ({"proposal": "swap"}, "'adjacent', 'transposition'"),
        ({"init": [0, 1]}, "`init` must hold"),
        ({"n_jobs": 0}, "number of threads"),
        ({"rng": -1}, "`rng` must be"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dag.sample(spread_out(0), **arguments)
