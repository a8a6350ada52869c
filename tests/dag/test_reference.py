"""Agreement with the results of the authors' R code."""

import json
from pathlib import Path

import numpy as np
import pytest

from sc_eqvar import dag
from tests.oracle import Oracle

FOLDER = Path(__file__).parents[1] / "data" / "reference"
CASES = ["capped25", "dense30", "exact7", "sparse40", "weak12", "wide60"]


def load(name):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    X = np.loadtxt(FOLDER / f"{name}.csv", delimiter=",")
    return X, dag.Model(max_parents=expected["max_parents"]), expected


def edge_set(adjacency):
    return set(map(tuple, np.argwhere(adjacency).tolist()))


@pytest.mark.parametrize("name", CASES)
def test_selection(name):
    X, model, expected = load(name)
    for case in expected["selections"]:
        found = dag.select_dag(X, case["order"], model)
        assert edge_set(found.adjacency) == set(map(tuple, case["edges"]))
        assert found.score == pytest.approx(case["score"], abs=1e-6)
    np.testing.assert_allclose(found.conditional_probabilities, case["conditional_probabilities"], atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_iterative_top_down(name):
    X, model, expected = load(name)
    assert dag.iterative_top_down(X, model).tolist() == expected["itd_order"]


def test_exact_posterior():
    X, model, expected = load("exact7")
    posterior = dag.exact_posterior(X, model)
    np.testing.assert_allclose(posterior.edge_frequencies, expected["exact_edge_frequencies"], atol=1e-6)
    np.testing.assert_allclose(posterior.edge_probabilities, expected["exact_edge_probabilities"], atol=1e-6)


@pytest.mark.parametrize("name", ["capped25", "weak12", "wide60"])
def test_the_oracle_agrees_too(name):
    X, model, expected = load(name)
    case = expected["selections"][-1]
    adjacency, score = Oracle(X, model).select(case["order"])
    assert edge_set(adjacency) == set(map(tuple, case["edges"]))
    assert score == pytest.approx(case["score"], abs=1e-6)
