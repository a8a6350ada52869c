import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sc_eqvar import dag
from tests.oracle import Oracle
from tests.strategies import problems


@given(problems())
def test_selection_equals_the_oracle(problem):
    X, model, forbidden, random = problem
    order, oracle = random.permutation(X.shape[1]), Oracle(X, model, forbidden)
    found = dag.select_dag(X, order, model, forbidden=forbidden)
    adjacency, score = oracle.select(order)
    np.testing.assert_array_equal(found.adjacency, adjacency)
    assert found.score == pytest.approx(score, abs=1e-6)
    expected = oracle.conditional_probabilities(order, adjacency)
    np.testing.assert_allclose(found.conditional_probabilities, expected, atol=1e-6)


@given(problems(max_genes=8))
def test_top_down_equals_the_oracle(problem):
    X, model, forbidden, _ = problem
    found = dag.iterative_top_down(X, model, forbidden=forbidden)
    assert found.tolist() == Oracle(X, model, forbidden).iterative_top_down()


@pytest.mark.parametrize("guard", [False, True])
def test_enumeration_with_forbidden_edges_equals_the_oracle(guard):
    X = dag.simulate(40, 5, edge_probability=0.7, rng=3).X
    model, forbidden = dag.Model(c0=1, edge_guard=guard), np.random.default_rng(0).random((5, 5)) < 0.3
    found = dag.exact_posterior(X, model, forbidden=forbidden)
    probabilities, frequencies = Oracle(X, model, forbidden).exact_posterior()
    np.testing.assert_allclose(found.edge_probabilities, probabilities, atol=1e-8)
    np.testing.assert_allclose(found.edge_frequencies, frequencies, atol=1e-8)
    assert dag.exact_posterior(X, model).edge_probabilities[forbidden].max() > 0.2


@given(st.integers(0, 10_000))
def test_minimal_imap_equals_the_oracle(seed):
    X = dag.simulate(80, 7, edge_probability=0.5, rng=seed).X
    order, oracle = np.random.default_rng(seed).permutation(7), Oracle(X)
    found = dag.select_dag(X, order, method="minimal_imap")
    np.testing.assert_array_equal(found.adjacency, oracle.tested_edges(order, 0.01))
    assert found.score == pytest.approx(oracle.equivalent_score(found.adjacency), abs=1e-6)


def test_weights_are_least_squares_slopes():
    truth = dag.simulate(500, 8, edge_probability=0.5)
    found, centred = dag.select_dag(truth.X, truth.order), truth.X - truth.X.mean(axis=0)
    child = found.adjacency.sum(axis=0).argmax()
    parents = found.adjacency[:, child]
    slopes = np.linalg.lstsq(centred[:, parents], centred[:, child])[0]
    np.testing.assert_allclose(found.weights[parents, child], slopes)


def test_the_guard_denies_a_noisy_gene_false_parents():
    X = np.random.default_rng(0).standard_normal((500, 30))
    X[:, -1] *= 20
    assert dag.select_dag(X, np.arange(30)).adjacency.sum() > 0
    assert dag.select_dag(X, np.arange(30), dag.Model(edge_guard=True)).adjacency.sum() == 0


def test_collinear_columns_give_a_finite_result():
    X = dag.simulate(100, 6).X
    X = np.column_stack([X, X[:, 0], X[:, 1] + X[:, 2]])
    posterior = dag.sample(X, n_iter=2000)
    assert np.isfinite(posterior.edge_probabilities).all()
    assert np.isfinite(posterior.edge_weights).all()
    assert posterior.edge_probabilities[0, 6] + posterior.edge_probabilities[6, 0] > 0.9


def test_offsets_dtypes_and_sparsity_change_nothing():
    X = np.random.default_rng(0).poisson(100, (60, 5)).cumsum(axis=1) // 3
    expected = dag.select_dag(X.astype(float), np.arange(5)).score
    for same in (X.astype(np.uint8), X + 1000, sparse.csr_matrix(X), X.tolist()):
        assert dag.select_dag(same, np.arange(5)).score == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: dag.select_dag(X, [0, 0, 1]), "each of the numbers 0 to 2"),
        (lambda X: dag.select_dag(X[:, 0], [0]), "at least 3 cells by 2 genes"),
        (lambda X: dag.iterative_top_down(X * [1, np.nan, 1]), "NaN or infinite values in columns '1'"),
        (lambda X: dag.iterative_top_down(X * [1, 1, 0]), "'2' of `X` are constant"),
        (lambda X: dag.iterative_top_down(np.zeros((5, 2001))), "limit of 2,000"),
        (lambda X: dag.exact_posterior(np.tile(X, 4)), "the limit is 9"),
        (lambda X: dag.exact_posterior(X, forbidden=np.eye(3)), "boolean array"),
        (lambda X: dag.exact_posterior(X[:5], method="minimal_imap"), "3 more cells than genes"),
        (lambda X: dag.Model(alpha=0), "`alpha` must be a number above 0 and at most 1"),
        (lambda X: dag.Model(max_parents=1.5), "`max_parents` must be a whole number"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(dag.simulate(20, 3).X)
