"""Usage: python -m benchmarks.conclusions

Rewrites the table of conclusions in docs/reproduction.md from the summaries in docs/reproduction/. The figures are
computed. The verdicts are judgements, so read them again when the figures change.
"""

import re

import numpy as np
import pandas as pd

from dcoxsim.study.grid.loading import load_study
from dcoxsim.study.selection import scenario_table
from tests.support import ROOT

PAGE, KEPT = ROOT / "docs" / "reproduction.md", ROOT / "docs" / "reproduction"
AXES = ["baseline", "n", "clusters", "censoring", "sigma2", "success.p", "scale.success", "shape.success"]
HEAD = "| The paper finds | Verdict | Here |\n| --- | --- | --- |\n"
WEIBULL, GOMPERTZ = "baseline == 'weibull'", "baseline == 'gompertz'"
COEFFICIENT = "kind in ('scale', 'shape')"


def kept_summary(name):
    """With the true values, which the grid holds, and the relative biases."""
    scenarios = scenario_table(load_study(name).scenarios.values())
    rows = pd.read_csv(KEPT / f"{name}-summary.csv").merge(scenarios, on=AXES, validate="many_to_one")
    truth = np.array([row[row["parameter"]] for row in rows.to_dict("records")])
    divisor = np.where(truth != 0, truth, np.nan)
    return rows.assign(
        kind=rows["parameter"].str.partition(".")[0],
        truth=truth,
        relative=rows["bias"] / divisor,
        magnitude=abs(rows["bias"] / divisor),
        geometric=rows["geometric_bias"] / divisor,
    )


def percent(share):
    return f"{100 * share:.{0 if abs(share) >= 0.2 else 1}f}%".replace("-", "−")


class Figures:
    """Statistics over the scenarios that meet some conditions. Each phrase says which statistic it is."""

    def __init__(self, rows, *conditions):
        self.rows = rows.query(" and ".join(f"({each})" for each in conditions))
        assert len(self.rows), conditions

    def where(self, *conditions):
        return Figures(self.rows, *conditions)

    def bias(self, column="magnitude"):
        values = self.rows[column]
        return f"median {percent(values.median())}, worst {percent(values[values.abs().idxmax()])}"

    def medians(self, column, axis, *values):
        return "medians " + ", ".join(percent(self.where(f"{axis} == {each}").rows[column].median()) for each in values)

    def plain_bias(self):
        return f"median {self.rows['bias'].median():.3f}".replace("-", "−")

    def coverage(self, interval):
        values = self.rows[f"{interval}_coverage"]
        return f"mean {values.mean():.1%}, least {values.min():.1%}"


def needless_shape_terms(rows):
    scale = Figures(rows, "kind == 'scale'")
    double = scale.where("fit == 'double'")
    spreads = scale.rows.pivot_table("empirical_se", [*AXES, "parameter"], "fit")
    growth = (spreads["double"] / spreads["single"]).groupby("baseline")
    yield (
        "Scale estimates are robust to needless shape terms",
        "Weibull yes; Gompertz in bias only",
        " ".join(
            f"{name.title()}: bias {double.where(f'baseline == {name!r}').bias()}; the standard "
            f"deviation grows by a median factor of {growth.median()[name]:.1f}, at worst {growth.max()[name]:.1f}."
            for name in ("weibull", "gompertz")
        ),
    )


def baseline_bias(rows):
    a, b = Figures(rows, "kind == 'a'"), Figures(rows, "kind == 'b'")
    few, many = "clusters == 10", "clusters == 100"
    yield (
        "a and b are nearly unbiased at small σ²",
        "in most scenarios",
        f"At σ² ≤ 0.5, a: {a.where('sigma2 <= 0.5').bias()}; b: {b.where('sigma2 <= 0.5').bias()}.",
    )
    in_few, in_many = a.where(WEIBULL, few), a.where(WEIBULL, many)
    yield (
        "The bias of a grows with σ², is positive under Weibull, and falls with more clusters",
        "confirmed",
        f"Weibull, signed, at σ² = 1, 2 and 5. With 10 clusters: {in_few.medians('relative', 'sigma2', 1, 2, 5)}; "
        f"the worst are [extreme](#extreme-estimates). With 100: {in_many.medians('relative', 'sigma2', 1, 2, 5)}, "
        f"worst {percent(in_many.rows['magnitude'].max())}.",
    )
    gompertz = a.where(GOMPERTZ, few, "sigma2 == 5")
    yield (
        "… and is negative under Gompertz",
        "only for a geometric mean",
        f"Signed, with 10 clusters and σ² = 5. Plain: {gompertz.bias('relative')}. "
        f"Geometric: {gompertz.bias('geometric')}.",
    )
    yield (
        "The bias of b falls with more clusters",
        "not confirmed",
        f"With 10 clusters: {b.where(few).bias()}. With 100: {b.where(many).bias()}.",
    )


def coefficient_bias(rows):
    scale, shape = Figures(rows, "kind == 'scale'"), Figures(rows, "kind == 'shape'")
    light, heavy = "n == 300 and censoring <= 0.4", "n == 300 and censoring == 0.8"
    yield (
        "Scale coefficients are nearly unbiased up to 40% censoring, but not at 80% with small n",
        "Weibull yes; Gompertz in most scenarios",
        f"At n = 300, up to 40% censoring. Weibull: {scale.where(light, WEIBULL).bias()}. "
        f"Gompertz: {scale.where(light, GOMPERTZ).bias()}. At 80%, both: {scale.where(heavy).bias()}.",
    )
    yield (
        "At n = 300, shape coefficients are more biased than scale ones",
        "confirmed for the medians",
        f"Up to 40% censoring, shape: {shape.where(light).bias()}; scale: {scale.where(light).bias()}. "
        f"At 80%, shape: {shape.where(heavy).bias()}; scale: {scale.where(heavy).bias()}.",
    )
    yield (
        "The sign of the bias follows that of the coefficient",
        "Weibull only",
        "Signed and not relative, for scale coefficients at n = 300. "
        + " ".join(
            f"{name}: {scale.where('n == 300', baseline, 'truth > 0').plain_bias()} if positive, "
            f"{scale.where('n == 300', baseline, 'truth < 0').plain_bias()} if negative."
            for name, baseline in (("Weibull", WEIBULL), ("Gompertz", GOMPERTZ))
        ),
    )
    enough = "n * (1 - censoring) > 199"
    yield (
        "200 events keep the bias under 10%",
        "in most scenarios",
        f"With 200 expected events or more, scale: {scale.where(enough).bias()}; shape: {shape.where(enough).bias()}. "
        f"With exactly 200, both: {Figures(rows, COEFFICIENT, 'n == 1000', 'censoring == 0.8').bias()}.",
    )
    both = Figures(rows, COEFFICIENT)
    large = scale.where(WEIBULL, "n == 10000")
    yield (
        "The number of clusters does not affect the coefficients' bias",
        "mostly",
        f"With 10 and 100 clusters: {both.medians('magnitude', 'clusters', 10, 100)}. For Weibull scale "
        f"coefficients at n = 10,000: {large.medians('magnitude', 'clusters', 10, 100)}.",
    )


def variance_bias(rows):
    few, many = (
        Figures(rows, "kind == 'sigma2' and sigma2 > 0 and n == 10000", f"clusters == {each}") for each in (10, 100)
    )
    yield (
        "σ² is underestimated, by a nearly constant share, and far less with 100 clusters",
        "confirmed; the share falls a little",
        f"Signed, at n = 10,000. With 10 clusters at σ² = 0.5 and 5: "
        f"{few.medians('geometric', 'sigma2', 0.5, 5)} (geometric) "
        f"and {few.medians('relative', 'sigma2', 0.5, 5)} (plain). With 100, geometric: {many.bias('geometric')}.",
    )


def coverage(rows):
    scale, shape, a = (Figures(rows, f"kind == {kind!r}") for kind in ("scale", "shape", "a"))
    variance, zero = (Figures(rows, "kind == 'sigma2'", each) for each in ("sigma2 > 0", "sigma2 == 0"))

    def by_clusters(figures, interval):
        few, many = (figures.where(f"clusters == {each}").coverage(interval) for each in (10, 100))
        return f"With 10 clusters: {few}. With 100: {many}."

    def by_size(figures, interval):
        return " ".join(f"At n = {n:,}: {figures.where(f'n == {n}').coverage(interval)}." for n in (300, 10000))

    yield (
        "SE-based coverage of scale coefficients can fall to 70–80%",
        "not confirmed",
        f"Weibull: {scale.where(WEIBULL).coverage('se')}. Gompertz: {scale.where(GOMPERTZ).coverage('se')}.",
    )
    yield (
        "SE-based coverage of shape coefficients is not nominal in the limit, and can worsen with n",
        "not confirmed",
        by_size(shape, "se"),
    )
    yield (
        "SE-based coverage of σ² can be 80% with 10 clusters",
        "confirmed",
        f"For σ² > 0. {by_clusters(variance, 'se')}",
    )
    yield (
        "Profile coverage of the coefficients stays above 90%, and tends to nominal",
        "confirmed",
        by_size(Figures(rows, COEFFICIENT), "profile"),
    )
    yield (
        "Profile coverage of a is about 92% with 10 clusters, and nominal with 100",
        "confirmed, a little higher",
        by_clusters(a, "profile"),
    )
    yield (
        "Profile coverage of σ² is above nominal at 0, and about 92% otherwise with 10 clusters",
        "confirmed",
        f"At 0: {zero.coverage('profile')}. Otherwise, w{by_clusters(variance, 'profile')[1:]}",
    )


def table():
    rows = kept_summary("table1")
    found = [*needless_shape_terms(kept_summary("overparametrised"))]
    for conclusions in (baseline_bias, coefficient_bias, variance_bias, coverage):
        found += conclusions(rows)
    return HEAD + "".join(f"| {' | '.join(cells)} |\n" for cells in found)


def main():
    text = PAGE.read_text(encoding="utf-8")
    PAGE.write_text(re.sub(re.escape(HEAD) + r"(\|.*\n)*", lambda _: table(), text), encoding="utf-8")


if __name__ == "__main__":
    main()
