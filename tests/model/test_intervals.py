import numpy as np
import pytest
from scipy import optimize, stats

import dcoxsim
from dcoxsim.model.intervals.se_based import lower_quantile
from dcoxsim.model.intervals.significance import critical_z, ratio_p_value, wald_p_value
from tests.plain import Model
from tests.support import BASELINES, grid_of, run_rows, theta_of

CUT = stats.chi2.ppf(0.95, 1) / 2


def truth_of(baseline, s):
    return [BASELINES[baseline]["a"], BASELINES[baseline]["b"], 0.5, 1, 0.05, 0.1, s]


@pytest.mark.parametrize("rho", [-0.999, -0.7, 0.2, 0.9])
@pytest.mark.parametrize("nu", [0, 0.5, 2, 8])
def test_mixture_quantiles_equal_simulated_ones(rho, nu):
    draws = 1_000_000
    x, y = np.random.default_rng(1).multivariate_normal([0, nu], [[1, rho], [rho, 1]], draws).T
    errors, z = np.where(y > 0, x, x - rho * y), stats.norm.ppf(0.975)
    shares = [np.mean(errors < lower_quantile(rho, nu, z)), np.mean(errors > -lower_quantile(-rho, nu, z))]
    np.testing.assert_allclose(shares, 0.025, atol=4 * np.sqrt(0.025 * 0.975 / draws))


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize(("n", "clusters", "censoring", "s"), [(300, 10, 0.4, 0), (300, 100, 0, 2), (2000, 10, 0.8, 1)])
def test_estimates_errors_and_coverage_equal_the_plain_reference(tmp_path, baseline, n, clusters, censoring, s):
    # At a level of 0.6 about half of the decisions go each way.
    grid = grid_of(baseline, {"replicates": 3, "level": 0.6}, n=n, clusters=clusters, censoring=censoring, sigma2=s)
    truth = theta_of(truth_of(baseline, s))
    for replicate, rows in run_rows(grid, tmp_path).groupby("replicate"):
        plain = Model.of(dcoxsim.generate(grid, replicate=replicate), baseline)
        best, maximum = plain.maximise(truth)
        errors = rows["se"].to_numpy() / np.append(rows["estimate"][:2], np.ones(5))
        assert np.abs((theta_of(rows["estimate"]) - best) / errors).max() < 1e-3
        assert rows["loglik"].iloc[0] == pytest.approx(maximum, abs=1e-6)
        if best[-1] > 0:
            np.testing.assert_allclose(errors, np.sqrt(np.linalg.inv(plain.information(best)).diagonal()), rtol=2e-3)
        heights = [plain.maximise(np.where(np.arange(7) == j, truth, best), held=j)[1] for j in range(7)]
        assert list(rows["profile_covers"]) == list(maximum - np.array(heights) <= stats.chi2.ppf(0.6, 1) / 2)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_plain_profile_meets_the_cut_at_each_limit(baseline):
    data = dcoxsim.generate(grid_of(baseline))
    fit, plain = dcoxsim.fit(data, baseline=baseline), Model.of(data, baseline)
    best = theta_of(fit.parameters["estimate"])
    for side in ("profile_lower", "profile_upper"):
        for j, limit in enumerate(theta_of(fit.parameters[side])):
            height = plain.maximise(np.where(np.arange(7) == j, limit, best), held=j)[1]
            assert fit.loglik - height == pytest.approx(CUT, abs=1e-3)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("fit", ["double", "adjusted"])
def test_quick_coverage_decision_equals_the_one_from_limits(tmp_path, baseline, fit):
    settings = {"replicates": 100, "fits": [fit], "profile_limits": True}
    grid = grid_of(baseline, settings, clusters=[10, 100], censoring=[0, 0.8], sigma2=[0, 2])
    rows = run_rows(grid, tmp_path).merge(dcoxsim.summarize(tmp_path)[["scenario", "parameter", "truth"]])
    rows = rows[rows["status"].isin(["ok", "boundary"])]
    found = rows["profile_lower"].notna() & rows["profile_upper"].notna()
    inside = rows["truth"].between(rows["profile_lower"], rows["profile_upper"])
    assert found.mean() > 0.999
    assert rows["profile_covers"].notna().all()
    assert (inside == rows["profile_covers"])[found].all()


def test_boundary_fits_keep_their_intervals(tmp_path):
    rows = run_rows(grid_of(settings={"replicates": 200}, sigma2=0), tmp_path)
    at_boundary = rows[rows["status"] == "boundary"]
    assert 0.4 < len(at_boundary) / len(rows) < 0.8
    assert np.isfinite(at_boundary[["se", "se_lower", "se_upper"]]).all(axis=None)
    assert (at_boundary.query("parameter == 'sigma2'")[["estimate", "se_lower"]] == 0).all(axis=None)


@pytest.mark.parametrize("baseline", BASELINES)
def test_adjusted_estimate_and_limits_equal_the_plain_cox_reid_profile(baseline):
    data = dcoxsim.generate(grid_of(baseline))
    fit, plain = dcoxsim.fit(data, baseline=baseline, method="adjusted"), Model.of(data, baseline)
    best, variance = theta_of(fit.parameters["estimate"]), fit.parameters.loc["sigma2"]

    def adjusted(s):
        theta, value = plain.maximise([*best[:-1], s], held=6)
        return value - 0.5 * np.linalg.slogdet(plain.information(theta)[:-1, :-1])[1]

    peak = optimize.minimize_scalar(lambda s: -adjusted(s), bounds=(0.05, 5), options={"xatol": 1e-3})
    assert variance["estimate"] == pytest.approx(peak.x, abs=0.01 * variance["se"])
    for side in ("profile_lower", "profile_upper"):
        assert -peak.fun - adjusted(variance[side]) == pytest.approx(CUT, abs=2e-3)
    assert variance["estimate"] > dcoxsim.fit(data, baseline=baseline).parameters.loc["sigma2", "estimate"]


@pytest.mark.parametrize("degrees", [1, 2, 3, 4, 7, 30, 201])
def test_p_values_equal_scipys(degrees):
    ratios = np.array([-1e-7, 0, 1e-9, 0.3, 3.84, 25, 200, 1200, 1e6, np.inf, np.nan])
    np.testing.assert_allclose(ratio_p_value(ratios, degrees), stats.chi2.sf(ratios, degrees), rtol=1e-11, atol=1e-300)
    assert float(ratio_p_value(5.0, degrees)) == pytest.approx(stats.chi2.sf(5, degrees), rel=1e-11)


def test_normal_values_equal_scipys():
    z = np.array([-30, -1.96, 0, 0.1, 8, np.inf, np.nan])
    np.testing.assert_allclose(wald_p_value(z), 2 * stats.norm.sf(np.abs(z)), rtol=1e-11)
    for level in (0.01, 0.6, 0.95, 0.999999):
        assert critical_z(level) == pytest.approx(stats.norm.isf((1 - level) / 2), rel=1e-12)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("s", [0.01, 1, 5])
def test_an_early_last_step_leaves_estimates_and_errors_right(baseline, s):
    """The rare covariate's information changes far more in a step than its spread would suggest."""
    covariates = {"success": {"dist": "bernoulli", "p": 0.002}, "score": {"dist": "normal", "sd": 0.2}}
    grid = grid_of(baseline, n=10_000, clusters=100, sigma2=s, covariates=covariates)
    for replicate in range(2):
        data = dcoxsim.generate(grid, replicate=replicate)
        fit, plain = dcoxsim.fit(data, baseline=baseline, profile=False), Model.of(data, baseline)
        theta = theta_of(fit.parameters["estimate"])
        errors = fit.parameters["se"].to_numpy() / np.append(fit.parameters["estimate"][:2], np.ones(5))
        covariance = np.linalg.inv(plain.information(theta))
        assert np.abs(covariance @ plain.gradient(theta) / errors).max() < 1e-3
        np.testing.assert_allclose(errors, np.sqrt(covariance.diagonal()), rtol=2e-3)
        assert fit.loglik == pytest.approx(plain.loglik(theta), abs=1e-5)
