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
from dcoxsim.fitting.estimation.parameters import parameter_table, profile_limits
from dcoxsim.fitting.estimation.problem import Problem
from dcoxsim.fitting.estimation.profiler import Profiler
from dcoxsim.fitting.estimation.ratio_tests import model_tests
from dcoxsim.fitting.estimation.truncation import check_truncation
from dcoxsim.fitting.result.fit import Fit
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.model.baselines import BASELINES
from dcoxsim.model.specification import Specification
from dcoxsim.model.status import BOUNDARY, STATUS_NAMES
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
    """Fit the double-Cox model. Columns that are not named are found by their names and values.

    Raises InputError for data that cannot be used, and WorkError where the likelihood has no maximum.

    Args:
        data: A DataFrame, or the name of a file.
        time: The column with the time of the event or of censoring.
        event: The column that is 1 for an event.
        censored: In the place of `event`, the column that is 1 for a censored row.
        cluster: The column whose equal values share a frailty.
        frailty: False fits a model without a frailty.
        entry: The column with the time of delayed entry.
        start: The column with the start of an at-risk interval.
        scale: A formula such as "age + sex". By default, the other columns.
        shape: A formula, by default that of `scale`. "1" gives proportional hazards.
        baseline: "weibull" or "gompertz".
        method: "ml", or "adjusted" for few clusters.
        level: The level of the intervals.
        profile: False skips the profile intervals.
        event_value: The value, or values, that are events. All others are censored.
        reference: Maps factors to their reference levels.
        ignore: Columns that are never chosen for anything.
        encoding: That of a text file, if it is neither Unicode nor Windows-1252.
        decimal: The decimal mark, "." or ",", if it is in doubt.
        sheet: The sheet of a workbook.
        truncation: Who is absent under `entry`: "cluster", which is the default, or "subject".
        origin: The column of dates from which the time, entry and start are counted, if those are dates.
        unit: "days" or "years", for times that are made from dates.
        date_order: "dmy", "mdy" or "ymd", if it is in doubt.
        missing: More spellings of missing: values, texts such as "age=999", or a mapping of columns to values.
        not_missing: Spellings to keep as levels, given in the same ways.
        where: Maps columns to the value, or values, that a row must have.
        counts: The column that says how many subjects a row stands for.
        progress: Whether to show a progress bar.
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
    return analyse(load_dataset(data, request, options), baseline, method, level, profile=profile, progress=progress)


def check_settings(baseline: str, method: str, level: float) -> None:
    """Refuse a baseline, method or level that does not exist."""
    require_choice("baseline", baseline, BASELINES)
    require_choice("method", method, ("ml", "adjusted"))
    if not 0.5 <= level <= 0.9999:
        percent = f" For {level:g}%, write {level / 100:g}." if 50 <= level < 100 else ""
        raise InputError(f"level is {level:g}, but must be from 0.5 to 0.9999.{percent}")


def load_dataset(data: Data, request: Request, options: ReadOptions) -> Dataset:
    """Read the data, log their warnings, and refuse those that no model could fit."""
    dataset = prepare_dataset(read_table(data, options), request)
    for warning in dataset.warnings:
        log.warning("%s", warning)
    diagnosis.check_estimable(dataset)
    return dataset


def analyse(data: Dataset, baseline: str, method: str, level: float, *, profile: bool, progress: bool) -> Fit:
    """Fit one model to prepared data."""
    baseline, method, level = str(baseline), str(method), float(level)  # not NumPy's kinds, which YAML cannot write
    outcome, design = data.outcome, data.design
    if method == "adjusted" and outcome.cluster is None:
        raise InputError("The adjusted method is for the frailty variance, so it needs a --cluster.")
    spec = Specification(baseline, tuple(design.scale), tuple(design.shape), frailty=outcome.cluster is not None)
    problem = Problem(spec, outcome, design).solve(adjusted=method == "adjusted", level=level)
    if problem.status > BOUNDARY:
        raise diagnosis.failure(problem)
    model = FittedModel(
        spec=spec,
        terms=data.terms,
        offsets=problem.offsets,
        theta=problem.theta,
        covariance=problem.covariance,
        typical={name: _typical(values) for name, values in data.variables.items()},
        last_time=float(outcome.time.max()),
    )
    profiler, limit_warnings = Profiler(problem), list[str]()
    limits, p_values = np.full((len(spec.names), 2), np.nan), np.full(len(spec.names), np.nan)
    if profile:
        limits, p_values, limit_warnings = profile_limits(profiler, progress=progress)
    parameters, overflow_warnings = parameter_table(profiler, limits, p_values)
    tests, test_warnings = model_tests(problem)
    by_subject, truncation_warnings = check_truncation(data, problem)
    warnings = truncation_warnings + diagnosis.cautions(problem) + limit_warnings + overflow_warnings + test_warnings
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
    log_a, eta, zeta, variance = model.predictors(data.design, len(data.outcome.time))
    log_cumulative = model.spec.frailty_law.log_cumulative_at(np.log(0.5), variance)
    with np.errstate(all="ignore"):
        return np.asarray(model.spec.hazard.log_time_at(log_cumulative, log_a, eta, zeta))
