"""Data from a generator of the user's own."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dcoxsim.compiler import random
from dcoxsim.compiler.arrays import Matrix
from dcoxsim.errors import listing
from dcoxsim.study.covariates import Covariate
from dcoxsim.study.design import Scenario
from dcoxsim.study.generation.columns import Columns
from dcoxsim.study.plugins import MalformedError, UserFunction

_OUTCOME = ("time", "event", "cluster", "entry")


class UserGenerator:
    """Calls `generator(scenario, rng)`. Each replicate has a stream of its own, from the seed and the scenario's id."""

    def __init__(self, scenario: Scenario, function: UserFunction, seed: int, fitted_terms: Iterable[str] = ()) -> None:
        self.scenario, self.function, self.layout = scenario, function, Columns(scenario, fitted_terms)
        self._key = random.stream_key(seed, scenario.id, "generator").tolist()
        self._mapping = scenario.as_mapping()

    def frame(self, replicate: int) -> pd.DataFrame:
        """Raises whatever the function raises, or MalformedError."""
        data = self.function.loaded()(dict(self._mapping), np.random.default_rng([*self._key, replicate]))
        if not isinstance(data, pd.DataFrame) or data.empty:
            raise MalformedError(f"{self.function.name} returned {type(data).__name__}, not a DataFrame with rows")
        expected = ["time", "event", *(each.name for each in self.scenario.generated_covariates or ())]
        if lacking := [name for name in expected if name not in data]:
            raise MalformedError(f"{self.function.name} returned no column {listing(lacking)}")
        time, event = data["time"].to_numpy(dtype=float), data["event"].to_numpy(dtype=float)
        entry = data["entry"].to_numpy(dtype=float) if "entry" in data else 0.0
        if not np.all((entry >= 0) & (time > entry) & (time < math.inf)):
            raise MalformedError(
                f"{self.function.name} returned a time that is not finite, or not after 0 or its entry"
            )
        if not ((event == 0) | (event == 1)).all():
            raise MalformedError(f"{self.function.name} returned an event that is neither 0 nor 1")
        return data

    def matrix(self, data: pd.DataFrame) -> Matrix:
        """(columns, rows): the covariates and their products, as a sample holds them."""
        columns: list[Any] = []
        for covariate in self.layout.covariates:
            if covariate.levels:
                labels = data[covariate.name].astype(str).to_numpy()
                if unknown := set(labels) - set(covariate.levels):
                    raise MalformedError(
                        f"{covariate.name} has the new level {listing(unknown)}; make it a Categorical with all levels"
                    )
                columns += [labels == level for level in covariate.levels[1:]]
            else:
                columns.append(data[covariate.name].to_numpy(dtype=float))
        columns += [
            np.prod([columns[self.layout.plain.index(name)] for name in each], axis=0) for each in self.layout.products
        ]
        matrix = np.array(columns, dtype=float).reshape(len(columns), len(data))
        if not np.isfinite(matrix).all():
            raise MalformedError(f"{self.function.name} returned a covariate that is missing or infinite")
        return matrix


def described(scenario: Scenario, data: pd.DataFrame) -> Scenario:
    """The scenario with the covariates that its generator returned, and the truths in `data.attrs["truth"]`."""
    covariates = []
    for name, values in data.drop(columns=list(_OUTCOME), errors="ignore").items():
        if pd.api.types.is_numeric_dtype(values):
            covariates.append(Covariate(str(name), "observed", (float(values.astype(float).quantile(0.5, "lower")),)))
        else:
            factor = pd.Categorical(values)
            commonest = float(np.bincount(factor.codes[factor.codes >= 0]).argmax())
            covariates.append(Covariate(str(name), "observed", (commonest,), levels=tuple(map(str, factor.categories))))
    truth = data.attrs.get("truth", {})
    if not isinstance(truth, Mapping):
        raise MalformedError('attrs["truth"] must map the names of parameters to numbers')
    truths = {str(name): float(value) for name, value in truth.items()}
    return replace(scenario, generated_covariates=tuple(covariates), truths=truths)
