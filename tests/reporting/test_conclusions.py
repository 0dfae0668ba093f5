"""What docs/reproduction.md says agrees with the summaries that it links to."""

import csv
import statistics

from benchmarks import conclusions

PAGE = conclusions.PAGE.read_text(encoding="utf-8")
TRUTH = {("weibull", "a"): 20, ("weibull", "b"): 1.5, ("gompertz", "a"): 1e-4, ("gompertz", "b"): 0.1}


def relative_biases(parameter, most_sigma2):
    with (conclusions.KEPT / "table1-summary.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["parameter"] == parameter]
    return [
        abs(float(row["bias"])) / TRUTH[row["baseline"], parameter]
        for row in rows
        if float(row["sigma2"]) <= most_sigma2
    ]


def test_the_table_of_conclusions_is_up_to_date():
    assert conclusions.table() in PAGE, "run python -m benchmarks.conclusions"


def test_a_conclusion_equals_a_direct_calculation():
    for name in "ab":
        biases = relative_biases(name, 0.5)
        assert f"{name}: median {statistics.median(biases):.1%}, worst {max(biases):.1%}" in PAGE


def test_the_count_of_extreme_cells():
    extreme = [each for name in "ab" for each in relative_biases(name, 5) if each > 1]
    assert f"In {len(extreme)} scenarios the relative bias of a is above 100%" in PAGE
    assert f"it reaches {max(extreme):.0e}".replace("+", "") in PAGE
    rows = conclusions.kept_summary("table1").query("parameter in ('a', 'b') and magnitude > 1")
    settings = rows[["parameter", "baseline", "clusters", "censoring", "sigma2"]].itertuples(index=False)
    assert set(settings) == {("a", "weibull", 10, 0.8, 2), ("a", "weibull", 10, 0.8, 5)}
    assert f"geometric bias is at most {rows['geometric'].max():.0%}" in PAGE
