"""A study after its grid is checked and expanded: scenarios and fits, immutable."""

import base64
import hashlib
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dcoxsim.model.specification import Specification

SETTINGS = {"bernoulli": ("p",), "normal": ("mean", "sd"), "uniform": ("low", "high"), "observed": ()}
TEST_PREFIX = "test."


def digest(content: object, length: int) -> str:
    """A short hash of plain JSON content, in letters and digits."""
    hashed = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()
    return base64.b32encode(hashed).decode().lower()[:length]


@dataclass(frozen=True)
class Covariate:
    """How one covariate is drawn."""

    name: str
    dist: str
    settings: tuple[float, ...]  # as SETTINGS names them; for `observed`, each subject's value
    level: str = "subject"

    @cached_property
    def identity(self) -> list[object]:
        return [
            self.dist,
            digest(self.settings, 16) if self.dist == "observed" else self.settings,
            self.level,
        ]


@dataclass(frozen=True)
class Scenario:
    """One way to generate data."""

    baseline: str
    a: float
    b: float
    n: int
    clusters: int
    censoring: float | None  # None where the end of follow-up alone censors
    sigma2: float
    covariates: tuple[Covariate, ...]
    scale: dict[str, float]
    shape: dict[str, float]
    frailty: str = "gamma"
    follow_up: float = math.inf
    cluster_cv: float = 0.0
    sizes: tuple[int, ...] = ()

    @cached_property
    def id(self) -> str:
        """Seeds the data, so it must never change: a new setting joins the hash only where it is in use.

        The leading letter keeps spreadsheets from reading it as a number.
        """
        values = [self.baseline, self.a, self.b, self.n, self.clusters, self.censoring, self.sigma2]
        covariates = {covariate.name: covariate.identity for covariate in self.covariates}
        extras = {
            name: getattr(self, name)
            for name in ("frailty", "follow_up", "cluster_cv", "sizes")
            if getattr(self, name) != getattr(Scenario, name)
        }
        return "s" + digest([values, covariates, self.scale, self.shape, extras], 10)

    def columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"scenario": self.id}
        for name in ("baseline", "a", "b", "n", "clusters", "censoring", "sigma2", "frailty"):
            columns[name] = getattr(self, name)
        columns["follow_up"] = self.follow_up if self.follow_up < math.inf else None
        columns["cluster_sizes"] = (
            f"listed-{digest(self.sizes, 4)}" if self.sizes else "random" if self.cluster_cv else "equal"
        )
        columns["cluster_cv"] = self.cluster_cv
        for covariate in self.covariates:
            settings = zip(SETTINGS[covariate.dist], covariate.settings, strict=False)
            for setting, value in (("dist", covariate.dist), ("level", covariate.level), *settings):
                columns[f"{covariate.name}.{setting}"] = value
        for term, coefficients in (("scale", self.scale), ("shape", self.shape)):
            columns |= {f"{term}.{each.name}": coefficients.get(each.name) for each in self.covariates}
        return columns


@dataclass(frozen=True)
class FitSpec:
    """A way to analyse the data. None takes the scenario's own baseline or terms."""

    name: str
    baseline: str | None = None
    scale: tuple[str, ...] | None = None
    shape: tuple[str, ...] | None = None
    frailty: bool = True
    method: str = "ml"

    def terms(self, scenario: Scenario) -> tuple[list[str], list[str]]:
        scale = scenario.scale if self.scale is None else self.scale
        shape = scenario.shape if self.shape is None else self.shape
        names = [covariate.name for covariate in scenario.covariates]
        return [name for name in names if name in scale], [name for name in names if name in shape]

    def specification(self, scenario: Scenario) -> Specification:
        """The model that is fitted to this scenario's data."""
        scale, shape = self.terms(scenario)
        return Specification(self.baseline or scenario.baseline, tuple(scale), tuple(shape), self.frailty)

    def truth(self, scenario: Scenario) -> dict[str, float]:
        """Each fitted parameter with its true value, or NaN where the other baseline leaves it none."""
        scale, shape = self.terms(scenario)
        same = self.baseline in (None, scenario.baseline)
        proportional = not any(scenario.shape.values())
        truth = {"a": scenario.a if same else math.nan, "b": scenario.b if same else math.nan}
        for name in scale:
            truth[f"scale.{name}"] = scenario.scale.get(name, 0.0) if same or proportional else math.nan
        for name in shape:
            truth[f"shape.{name}"] = scenario.shape.get(name, 0.0) if same else math.nan
        return truth | ({"sigma2": scenario.sigma2} if self.frailty else {})

    def meaning(self) -> dict[str, Any]:
        terms = {"scale": self.scale, "shape": self.shape}
        listed = {term: None if names is None else sorted(names) for term, names in terms.items()}
        return {"baseline": self.baseline, **listed, "frailty": self.frailty, "method": self.method}


STANDARD_FITS = {
    "double": FitSpec("double"),
    "single": FitSpec("single", shape=()),
    "adjusted": FitSpec("adjusted", method="adjusted"),
}


@dataclass(frozen=True)
class Protocol:
    """What all replicates of a study share. Results made under two protocols are never mixed."""

    seed: int
    level: float = 0.95
    profile_limits: bool = False
    tests: tuple[str, ...] = ()


@dataclass(frozen=True)
class Study:
    """Every fit is applied to every replicate of every scenario."""

    name: str
    replicates: int
    protocol: Protocol
    fits: dict[str, FitSpec]
    scenarios: dict[str, Scenario] = field(repr=False)  # by id, in the grid's order
    grid: dict[str, Any] = field(repr=False)  # the axes, with defaults filled in
    labels: dict[str, str] = field(default_factory=dict)  # what tables and figures show in the place of a name
