"""The model between donors and the moderation, against the numbers of SciPy and of R's packages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sc_eqvar._stats import linear_model
from sc_eqvar._stats.linear_model import DonorModel
from sc_eqvar._stats.moderation import moderate
from tests.trials import coupling as coupling_trials

OUTSIDE = Path(__file__).parents[1] / "data" / "outside"
VALUES = np.random.default_rng(0).standard_normal((16, 1))


def test_an_adjusted_and_weighted_fit_is_that_of_sandwich_and_clubsandwich(monkeypatch):
    monkeypatch.setattr(linear_model, "UNEVEN_VARIANCE", 1)
    donors, expected = pd.read_csv(OUTSIDE / "donors.csv"), pd.read_csv(OUTSIDE / "donor_fit.csv")
    model = DonorModel.of(np.arange(13), donors["case"].to_numpy(float), donors[["age"]].to_numpy())
    fit, values = model.fit(donors["variance"].to_numpy()), donors[["value"]].to_numpy()
    found = [fit.estimate(values), fit.variance(values), fit.df, fit.pvalue(values)]
    np.testing.assert_allclose(np.ravel(found), expected.iloc[0], rtol=1e-4)


def test_two_groups_get_welchs_statistic_and_the_df_of_a_smaller_group_with_twice_the_variance():
    fit = DonorModel.of(np.arange(16), np.repeat([0.0, 1], [12, 4]), np.empty((16, 0))).fit(np.ones(16))
    expected = stats.ttest_ind(VALUES[12:], VALUES[:12], equal_var=False).statistic
    assert fit.estimate(VALUES) / np.sqrt(fit.variance(VALUES)) == pytest.approx(expected)
    uneven = stats.zscore(VALUES[12:], ddof=1) * np.sqrt(2), stats.zscore(VALUES[:12], ddof=1)
    assert fit.df == pytest.approx(stats.ttest_ind(*uneven, equal_var=False).df)


def test_paired_donors_get_the_paired_t_test():
    model = DonorModel.of(np.arange(16) % 8, np.repeat([0.0, 1], 8), np.empty((16, 0)))
    fit, rows = model.fit(np.ones(8)), model.rows(VALUES)
    assert fit.estimate(rows) == pytest.approx(np.mean(VALUES[8:] - VALUES[:8]))
    assert fit.pvalue(rows) == pytest.approx(stats.ttest_rel(VALUES[8:], VALUES[:8]).pvalue, rel=1e-4)


def test_a_donor_who_is_fitted_exactly_still_adds_to_the_variance():
    """The only case of the controls' batch carries the whole comparison, and has no residual."""
    batch, tested = np.repeat([[0.0], [1]], [7, 5], axis=0), np.repeat([0.0, 1], 6)
    fit = DonorModel.of(np.arange(12), tested, batch).fit(np.ones(12))
    values = np.random.default_rng(0).standard_normal((12, 20_000))
    assert fit.variance(values).mean() == pytest.approx(1 + 1 / 6, rel=0.03)


def test_moderation_is_limmas():
    pairs = pd.read_csv(OUTSIDE / "moderated.csv")
    found = moderate(pairs["ratio"].to_numpy(), 7.0, pairs["family"].to_numpy())
    np.testing.assert_allclose(np.transpose(found), pairs[["moderated", "df"]], rtol=1e-4)


@pytest.mark.slow
def test_the_level_holds_where_the_smaller_group_varies_more():
    pvals, misses, _ = np.transpose([coupling_trials.uneven(seed, {"n_cells": (150, 150)}) for seed in range(150)])
    assert np.mean(pvals < 0.05) <= 0.08
    assert pvals.min() > 5e-4
    assert misses.mean() <= 0.1
