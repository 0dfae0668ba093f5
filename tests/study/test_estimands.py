import numpy as np
import pytest
from scipy import integrate

import dcoxsim
from tests.plain import DISTRIBUTIONS
from tests.support import grid_of, run_rows

PAIR = {"at": {"success": 1}, "versus": {"success": 0}}
ESTIMANDS = [
    {"name": "alive", "what": "survival", "time": 15, "at": {"success": 1, "score": 0.2}},
    {"name": "median", "what": "quantile", "probability": 0.5},
    {"name": "gain", "what": "restricted_mean", "time": 30, "effect": "difference", **PAIR},
    {"name": "hr", "what": "hazard_ratio", "time": 10, **PAIR},
    {"name": "risk", "what": "survival", "time": 20, "given": 5, "effect": "ratio", **PAIR},
]


@pytest.mark.parametrize("law", DISTRIBUTIONS)
def test_the_truth_equals_that_by_integration(law):
    truth = dcoxsim.plan(grid_of(frailty=law, settings={"estimands": ESTIMANDS})).scenarios.iloc[0]
    x = np.linspace(-40, 8, 2001)
    weights = np.exp(DISTRIBUTIONS[law](1).logpdf(np.exp(x)) + x) * (x[1] - x[0])

    def survival(t, success, score=0.0):
        cumulative = np.exp(0.5 * success + score) * (t / 20) ** (1.5 * np.exp(0.05 * success + 0.1 * score))
        return np.exp(-cumulative * np.exp(x)) @ weights

    expected = {
        "alive": survival(15, 1, 0.2),
        "gain": integrate.quad(lambda t: survival(t, 1) - survival(t, 0), 0, 30)[0],
        "hr": np.log(survival(9.999, 1) / survival(10.001, 1)) / np.log(survival(9.999, 0) / survival(10.001, 0)),
        "risk": survival(20, 1) / survival(5, 1) / (survival(20, 0) / survival(5, 0)),
    }
    assert {name: truth[f"estimand.{name}"] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert survival(truth["estimand.median"], 0) == pytest.approx(0.5)


def test_estimates_are_those_of_predict_and_their_intervals_cover(tmp_path):
    grid = grid_of(n=1000, clusters=100, settings={"estimands": ESTIMANDS, "replicates": 1000})
    rows = run_rows(grid, tmp_path).query("replicate == 3").set_index("parameter")[["estimate", "se_lower", "se_upper"]]
    fit, band = dcoxsim.fit(dcoxsim.generate(grid, replicate=3)), ["estimate", "lower", "upper"]
    alive = dcoxsim.predict(fit, {"success": 1, "score": 0.2}, times=15)
    ratio = dcoxsim.hazard_ratio(fit, {"success": 1, "score": 0}, {"success": 0}, times=10)
    np.testing.assert_allclose(
        rows.loc[["estimand.alive", "estimand.hr"]], [alive[band].iloc[0], ratio[band].iloc[0]], rtol=1e-4
    )
    summary = dcoxsim.summarize(tmp_path)
    scored = summary[summary["parameter"].str.startswith("estimand.")]
    assert len(scored) == 5
    assert ((scored["se_coverage"] - 0.95).abs() < 0.025).all()
    np.testing.assert_allclose(scored["model_se"], scored["empirical_se"], rtol=0.1)
