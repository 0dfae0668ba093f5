import numpy as np
import pytest

from dcoxsim.reporting.measures.ranking import COVERAGE, RMSE, Ranking
from dcoxsim.study.store.parts import Block


def ranking_of(scenarios):
    """Each scenario maps a fit to its estimates of 0, and the half-width of its intervals."""
    ranking = Ranking(0.95)
    for fits in scenarios:
        blocks = {}
        for fit, (estimate, reach) in fits.items():
            values = {"estimate": estimate, "se_lower": estimate - reach, "se_upper": estimate + reach}
            columns = {key: each[:, None] for key, each in (values | {"profile_covers": np.nan * estimate}).items()}
            blocks[fit] = Block(["x"], np.arange(len(estimate)), np.zeros(len(estimate), dtype=int), columns)
        ranking.add(blocks, dict.fromkeys(fits, np.zeros(1)))
    return ranking


def test_the_precise_and_the_calibrated_methods_win():
    draws = np.random.default_rng(1).normal(size=(3, 4000))
    ranking = ranking_of({"noisy": (2 * z, 3.92), "narrow": (z, 1), "wide": (z, 4)} for z in draws)
    by_error, by_coverage = ranking.verdict("x", RMSE), ranking.verdict("x", COVERAGE)
    assert (by_error.best, by_error.margin) == (["narrow", "wide"], pytest.approx(np.log(2)))
    assert (by_coverage.best, by_coverage.margin) == (["noisy"], pytest.approx(0.05, abs=0.01))


def test_equal_methods_seldom_have_a_winner():
    studies = np.random.default_rng(2).normal(size=(100, 2, 2, 300))
    rankings = [ranking_of({"one": (x, 1.96), "other": (y, 1.96)} for x, y in study) for study in studies]
    assert sum(bool(each.verdict("x", criterion).best) for each in rankings for criterion in (RMSE, COVERAGE)) <= 3


def test_a_few_replicates_decide_nothing():
    z = np.random.default_rng(3).normal(size=5)
    assert ranking_of([{"one": (z, 2), "other": (9 * z, 2)}]).verdict("x", RMSE) is None
