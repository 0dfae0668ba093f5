"""Fitting one data set, from the file to the result."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dcoxsim.compiler.records import Reals
from dcoxsim.data.dataset import Dataset, prepare_dataset
from dcoxsim.data.formulas.factors import Variable
from dcoxsim.data.reading.options import ReadOptions, as_list, as_spellings
from dcoxsim.data.reading.sources import Data, read_table
from dcoxsim.data.request import Request, Roles
from dcoxsim.errors import InputError, require_choice
from dcoxsim.fitting.estimation import diagnosis
from dcoxsim.fitting.estimation.concordance import concordance
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.fitting.estimation.parameters import Profiler, parameter_table
from dcoxsim.fitting.estimation.problem import Problem
from dcoxsim.fitting.result.fit import Fit
from dcoxsim.fitting.estimation.truncation import check_truncation
from dcoxsim.model.baselines import BASELINES
from dcoxsim.model.intervals.significance import boundary_p_value, ratio_p_value
from dcoxsim.model.status import BOUNDARY, NO_MAXIMUM, OK, STATUS_NAMES
from dcoxsim.model.survival import log_cumulative_at
from dcoxsim.progress import log


def fit(
    data: Data,
    *,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    cluster: str | None = None,
    frailty: bool = True,
    entry: str | None = None,
    start: str | None = None,
    scale: str | None = None,
    shape: str | None = None,
    baseline: str = "weibull",
    method: str = "ml",
    level: float = 0.95,
    profile: bool = True,
    event_value: object = None,
    reference: Mapping[str, object] | None = None,
    ignore: str | Sequence[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    truncation: str | None = None,
    origin: str | None = None,
    unit: str | None = None,
    date_order: str | None = None,
    missing: object = None,
    not_missing: object = None,
    where: Mapping[str, object] | None = None,
    counts: str | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the double-Cox model to a DataFrame or a file. The arguments are the options of `dcoxsim fit`.

    Raises InputError for data that cannot be used, and WorkError where the likelihood has no maximum.
    """
    check_settings(baseline, method, level)
    request = Request(
        roles=Roles(time, event, censored, cluster, entry, start, origin, counts),
        frailty=frailty,
        scale=scale,
        shape=shape,
        event_values=as_list(event_value),
        ignore=as_spellings(ignore),
        reference=reference or {},
        where=where or {},
        truncation=truncation,
        unit=unit,
        date_order=date_order,
    )
    options = ReadOptions(encoding, decimal, sheet, as_spellings(missing), as_spellings(not_missing))
    return analyse(load_dataset(data, request, options), baseline, method, level, profile, progress)


def check_settings(baseline: str, method: str, level: float) -> None:
    require_choice("baseline", baseline, BASELINES)
    require_choice("method", method, ("ml", "adjusted"))
    if not 0.5 <= level <= 0.9999:
        percent = f" For {level:g}%, write {level / 100:g}." * (50 <= level < 100)
        raise InputError(f"level is {level:g}, but must be from 0.5 to 0.9999.{percent}")


def load_dataset(data: Data, request: Request, options: ReadOptions) -> Dataset:
    dataset = prepare_dataset(read_table(data, options), request)
    for warning in dataset.warnings:
        log.warning("%s", warning)
    diagnosis.check_estimable(dataset)
    return dataset


def analyse(data: Dataset, baseline: str, method: str, level: float, profile: bool, progress: bool) -> Fit:
    baseline, method, level = str(baseline), str(method), float(level)  # not NumPy's kinds, which YAML cannot write
    outcome, design = data.outcome, data.design
    if method == "adjusted" and outcome.cluster is None:
        raise InputError("The adjusted method is for the frailty variance, so it needs a --cluster.")
    problem = Problem(baseline, outcome, design.scale, design.shape, outcome.cluster is not None)
    if problem.solve(method == "adjusted", level).status > BOUNDARY:
        raise diagnosis.failure(problem)
    model = FittedModel(
        baseline=baseline,
        terms=data.terms,
        scale=list(design.scale),
        shape=list(design.shape),
        offsets=problem.offsets,
        theta=problem.theta,
        covariance=problem.covariance,
        typical={name: _typical(values) for name, values in data.variables.items()},
        last_time=float(outcome.time.max()),
    )
    parameters, limit_warnings = parameter_table(Profiler(problem), profile, progress)
    tests, test_warnings = _ratio_tests(problem)
    by_subject, truncation_warnings = check_truncation(data, problem)
    warnings = truncation_warnings + diagnosis.cautions(problem) + limit_warnings + test_warnings
    for warning in warnings:
        log.warning("%s", warning)
    agreement, agreement_se = concordance(outcome, -_log_medians(model, data))
    return Fit(
        baseline=baseline,
        method=method,
        level=level,
        n=len(outcome.time),
        events=int(outcome.event.sum()),
        clusters=None if outcome.cluster is None else len(outcome.cluster.categories),
        left_out=data.left_out,
        status=STATUS_NAMES[problem.status],
        loglik=problem.work.estimate.loglik,
        concordance=agreement,
        concordance_se=agreement_se,
        parameters=parameters,
        tests=tests,
        roles=data.roles,
        notes=data.notes + diagnosis.remarks(problem),
        warnings=data.warnings + warnings,
        _model=model,
        _data=data,
        truncation=(data.truncation or "cluster") if "entry" in data.roles else None,
        _by_subject=by_subject,
        _problem=problem,
    )


def _typical(values: Variable) -> float | str:
    """The commonest level, or a median that some row has."""
    if isinstance(values, pd.Categorical):
        return str(values.categories[int(np.bincount(values.codes).argmax())])
    return float(np.quantile(values, 0.5, method="lower"))


def _log_medians(model: FittedModel, data: Dataset) -> Reals:
    """Summed a column at a time: a matrix product can round equal rows differently, and so break their tie."""
    sums = np.zeros((2, len(data.outcome.time)))
    for index, column in enumerate([*data.design.scale.values(), *data.design.shape.values()]):
        sums[int(index >= len(model.scale))] += model.theta[2 + index] * (column - model.offsets[index])
    log_cumulative = log_cumulative_at(np.log([0.5]), model.variance(model.theta))
    with np.errstate(all="ignore"):
        return np.asarray(model.formulas.log_time_at(log_cumulative, model.theta[0], sums[0], model.theta[1] + sums[1]))


def _ratio_tests(problem: Problem) -> tuple[pd.DataFrame, list[str]]:
    nulls = {"no_frailty": (problem.shape, False)} if problem.frailty else {}
    nulls |= {"proportional_hazards": ({}, problem.frailty)} if problem.shape else {}
    rows, warnings = [], []
    for name, (shape, frailty) in nulls.items():
        null = Problem(problem.baseline, problem.outcome, problem.scale, shape, frailty).solve()
        ratio = 2 * (problem.work.estimate.maximum - null.work.estimate.maximum)
        if null.status not in (OK, BOUNDARY, NO_MAXIMUM):
            ratio = np.nan
            warnings.append(f"The model with {name.replace('_', ' ')} could not be fitted, so its test is left empty.")
        elif ratio < -1e-3:
            ratio = np.nan
            warnings.append(
                f"The simpler model with {name.replace('_', ' ')} fits better: this is a local maximum. Use that one."
            )
        ratios, degrees = np.maximum([ratio], 0.0), len(problem.names) - len(null.names)
        p_value = boundary_p_value(ratios) if name == "no_frailty" else ratio_p_value(ratios, degrees)
        rows.append((ratios[0], degrees, p_value[0]))
    return pd.DataFrame(rows, pd.Index(list(nulls), name="test"), ["statistic", "df", "p_value"]), warnings
