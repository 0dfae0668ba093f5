"""Designs beyond the paper's: each is checked against what its keys promise."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dcoxsim
from dcoxsim import InputError
from tests.support import grid_of, run_rows

STAGE = {"dist": "categorical", "levels": {"I": 0.5, "II": 0.3, "III": 0.2}}
MIXED = {
    "covariates": {
        "trt": {"dist": "balanced", "level": "cluster"},
        "stage": STAGE,
        "x": {"dist": "normal"},
        "y": {"dist": "uniform"},
    },
    "correlation": {"x": {"y": 0.5, "stage": -0.3}},
    "scale": {"trt": -0.5, "stage[T.II]": 0.3, "stage[T.III]": 0.6, "x": 0.2, "y": 0.1, "trt:x": 0.3},
    "shape": {"x:stage[T.III]": 0.1},
}
LATE = {"baseline": "gompertz", "sigma2": 0.5, "follow_up": 10, "censoring": 0.75}
DESIGNS = {
    "mixed": MIXED,
    "factor": {"covariates": {"stage": STAGE}, "scale": {"stage[T.III]": 2}, "shape": None},
    "accrual": {"follow_up": 30, "accrual": 20, "censoring": 0.6},
    "subjects enter": LATE | {"entry": {"low": 50, "high": 80, "truncation": "subject"}},
    "pairs enter": LATE
    | {"clusters": 20_000, "entry": {"low": 50, "high": 80, "truncation": "cluster"}, "frailty": "lognormal"},
    "families enter": LATE
    | {"cluster_sizes": {"cv": 0.5}, "entry": {"high": 70, "truncation": "cluster"}, "censoring": 0.93},
    "exponential": {"baseline": {"family": "exponential", "a": 3}, "shape": None, "frailty": "inverse_gaussian"},
    "falling": {"baseline": {"family": "falling_gompertz", "a": 1, "b": 0.5}, "censoring": 0.5},
}


def large(name, **changes):
    return grid_of(**{"n": 40_000, "clusters": 8000} | DESIGNS[name] | changes)


@pytest.mark.parametrize("name", DESIGNS)
def test_censoring_is_calibrated_and_the_fit_finds_the_truth(tmp_path, name):
    law = DESIGNS[name].get("frailty", "gamma")
    grid = large(name, settings={"replicates": 6, "fits": [{"name": "right", "frailty_law": law}]})
    rows = run_rows(grid, tmp_path)
    assert 1 - rows["events"].mean() / 40_000 == pytest.approx(grid["grid"]["censoring"], abs=0.005)
    summary = dcoxsim.summarize(tmp_path)
    assert (summary["bias"].abs() < 4 * summary["model_se"] / np.sqrt(6)).all()


def test_covariates_are_as_the_grid_says():
    data = dcoxsim.generate(large("mixed"))
    assert data.groupby("cluster")["trt"].mean().value_counts().to_dict() == {0: 4000, 1: 4000}
    assert list(data["stage"].value_counts(normalize=True, sort=False)) == pytest.approx([0.5, 0.3, 0.2], abs=0.01)
    assert np.corrcoef(data["x"], stats.norm.ppf(data["y"]))[0, 1] == pytest.approx(0.5, abs=0.02)
    assert data["x"][data["stage"] == "I"].mean() == pytest.approx(0.3 * stats.norm.pdf(0) / 0.5, abs=0.03)


def test_a_balanced_covariate_is_balanced_within_clusters_and_overall():
    covariates = {"success": {"dist": "balanced"}, "score": {"dist": "balanced"}}
    data = dcoxsim.generate(grid_of(n=None, clusters=200, cluster_size=5, covariates=covariates))
    assert (len(data), data["success"].sum()) == (1000, 500)
    assert set(data.groupby("cluster")["success"].sum()) == {2, 3}
    assert abs(data["success"].corr(data["score"])) < 0.15


def test_accrual_spreads_the_end_of_follow_up():
    data = dcoxsim.generate(large("accrual", baseline={"family": "weibull", "a": 1e9, "b": 1}, censoring=None))
    assert stats.kstest(data["time"], stats.uniform(10, 20).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["mixed", "subjects enter", "pairs enter"])
def test_a_replicate_is_what_fit_gives_for_the_generated_data(tmp_path, name):
    grid = large(name, n=600, clusters=300, settings={"replicates": 2})
    rows = run_rows(grid, tmp_path).query("replicate == 1")
    formulas = {"scale": "trt * x + stage + y", "shape": "x:I(stage == 'III')"} if name == "mixed" else {}
    truncation = grid["grid"].get("entry", {}).get("truncation")
    fit = dcoxsim.fit(
        dcoxsim.generate(grid, replicate=1),
        baseline=grid["grid"]["baseline"]["family"],
        truncation=truncation,
        **formulas,
    )
    assert rows["loglik"].iloc[0] == pytest.approx(fit.loglik, abs=1e-5)


def test_blocks_are_joined_and_sizes_do_not_change_an_id():
    by_size, by_n = grid_of(n=None, cluster_size=[30, 50])["grid"], grid_of(sigma2=[1, 2])["grid"]
    scenarios = dcoxsim.plan({"grid": [by_size, by_n]}).scenarios
    assert list(zip(scenarios["n"], scenarios["cluster_size"], scenarios["sigma2"], strict=True)) == [
        (300, 30, 1),
        (500, 50, 1),
        (300, 30, 2),
    ]
    assert scenarios["scenario"][0] == dcoxsim.plan(grid_of()).scenarios["scenario"][0]


def test_a_fit_with_a_factor_and_late_entry_becomes_a_grid(tmp_path):
    data = dcoxsim.generate(large("subjects enter", n=1000, clusters=40, **DESIGNS["factor"]))
    fit = dcoxsim.fit(data, baseline="gompertz", truncation="subject", shape="1", frailty_law="lognormal")
    dcoxsim.to_grid(fit, tmp_path / "grid.yaml")
    again = dcoxsim.generate(tmp_path / "grid.yaml")
    pd.testing.assert_frame_equal(again[["cluster", "entry", "stage"]], data[["cluster", "entry", "stage"]])
    dcoxsim.run(tmp_path / "grid.yaml", tmp_path / "results", replicates=100)
    summary = dcoxsim.summarize(tmp_path / "results").set_index("parameter")
    pd.testing.assert_series_equal(summary["truth"], fit.parameters["estimate"], check_names=False)
    assert summary["profile_coverage"].min() > 0.85


BLOCK = (
    "baseline: {family: weibull, a: 20, b: 1.5}\n    sigma2: 1\n    clusters: 10\n    covariates: "
    "{x: {dist: normal}, y: {dist: normal}, z: {dist: normal}, s: {dist: categorical, levels: [a, b]}}"
)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("n: 300\n    cluster_size: 20", "line 6: n is 300, but 10 clusters of 20 make 200"),
        ("n: 300\n    correlation: {x: {y: 0.9, z: 0.9}, y: {z: -0.9}}", "line 7: .*not positive definite"),
        ("n: 300\n    correlation: {x: {w: 0.1}}", "line 7: correlation names w"),
        ("n: 300\n    scale: {'s[T.c]': 1}", r"line 7: .*Did you mean s\[T.b\]"),
        ("n: 300\n    scale: {s: 1}", "line 7: .*which is a factor"),
        ("n: 300\n    accrual: 5", "line 7: accrual is 5, so follow_up"),
        ("n: 300\n    entry: {low: 9, high: 5, truncation: subject}", "line 7: low is 9"),
        ("n: 300\n    entry: {low: 1, high: 5}", "line 7: truncation is missing"),
        ("n: 300\n    settings: {p: 1}", "line 7: settings are for a generator"),
        (
            "n: 300\n  - {baseline: {family: exponential, a: 1, b: 2}, n: 9, clusters: 3, sigma2: 0}",
            "line 7: .*has no b",
        ),
        (
            "n: 300\n  - {baseline: {family: falling_gompertz, a: 1, b: 2}, n: 9, clusters: 3, sigma2: 0}",
            "never have the event",
        ),
        ("n: 300\n  - covariates: {s: {dist: categorical, levels: {a: 0.5, b: 0.4}}}", "line 7: .*add up to 0.9"),
        ("n: 300\nestimands: [{name: e, what: survival}]", "line 7: .*needs a time"),
        ("n: 300\nestimands: [{name: e, what: survival, time: 1, at: {s: c}}]", "line 7: s has no level c"),
        ("n: 300\nfits: [{name: b, method: bootstrap, draws: 19}]", "line 7: draws is 19"),
    ],
)
def test_faults_are_refused_with_their_line(tmp_path, lines, message):
    (tmp_path / "grid.yaml").write_text(f"grid:\n  - {BLOCK}\n    {lines}\n")
    with pytest.raises(InputError, match=message):
        dcoxsim.run(tmp_path / "grid.yaml", tmp_path / "results")
    assert not (tmp_path / "results").exists()
