"""The paper's baselines, simulators and metrics, and a quick subset of its first table."""

import numpy as np
import pytest

from sc_eqvar import dag
from tests.oracle import Oracle


def test_baselines_follow_their_definitions():
    X = dag.simulate(100, 9, edge_probability=0.5, rng=2).X
    oracle, first, last = Oracle(X), [], []
    for _ in range(9):
        first.append(min(set(range(9)) - set(first), key=lambda gene: oracle.rss(gene, first)))
        left = sorted(set(range(9)) - set(last))
        last.insert(0, left[np.argmin(np.diag(np.linalg.inv(oracle.gram[np.ix_(left, left)])))])
    level = 1 - 0.95 ** (1 / 36)
    assert first != last
    np.testing.assert_array_equal(dag.top_down(X), oracle.tested_edges(first, level))
    np.testing.assert_array_equal(dag.listen(X), oracle.tested_edges(last, level))


@pytest.mark.parametrize("variances", ["equal", "uniform", "increasing", "inverse_gamma"])
def test_simulated_data_follow_their_model(variances):
    truth = dag.simulate(20_000, 12, edge_probability=0.3, variances=variances, heterogeneity=0.5)
    np.testing.assert_allclose((truth.X - truth.X @ truth.weights).var(axis=0), truth.error_variances, rtol=0.05)
    assert not np.tril(truth.adjacency[np.ix_(truth.order, truth.order)]).any()
    assert np.tril(truth.adjacency).any()
    assert 0.3 <= np.abs(truth.weights[truth.adjacency]).min() <= np.abs(truth.weights).max() <= 1
    assert np.all(np.diff(truth.error_variances[truth.order]) > 0) == (variances == "increasing")


def test_accuracy_of_a_worked_example():
    truth = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    estimate = [[0, 1, 0.5], [0, 0, 0], [0, 1, 0]]
    assert dag.accuracy(truth, estimate) == dag.Accuracy(hamming=2.5, skeleton=0.5, fnr=50, fdr=60, flip=50)
    with pytest.raises(ValueError, match="must hold probabilities"):
        dag.accuracy(truth, np.array(estimate) * -1)


def test_accuracy_stays_at_the_papers_level():
    """The paper has 5.2 ± 0.3 over 30 replicates here, so ten have a standard error of about 0.5."""
    distances = []
    for seed in range(10):
        truth = dag.simulate(500, 40, weights=(0.1, 1), rng=seed)
        estimates = (
            dag.sample(truth.X, dag.Model(c0=1.5, edge_guard=True)).edge_probabilities > 0.5,
            dag.sample(truth.X, n_iter=3000, n_chains=1, proposal="adjacent").edge_probabilities,
            dag.top_down(truth.X),
        )
        distances.append([dag.accuracy(truth.adjacency, estimate).hamming for estimate in estimates])
    defaults, papers, baseline = np.mean(distances, axis=0)
    assert defaults < min(papers, baseline, 5.2)
    assert papers < 5.2 + 3 * 0.5
