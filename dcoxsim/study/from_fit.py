"""A grid that simulates data like a user's own, with the fitted values as the truth."""

import io
import math
import textwrap
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.scalarstring import LiteralScalarString

from dcoxsim.compiler.records import Reals
from dcoxsim.data.dataset import Dataset
from dcoxsim.data.reading.cells import number_label
from dcoxsim.errors import InputError
from dcoxsim.files import PathLike, write_whole
from dcoxsim.fitting.result.fit import Fit
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.fitting.result.record import data_of, model_of
from dcoxsim.progress import log
from dcoxsim.study.generation.calibration import calibrate, share_at_end
from dcoxsim.study.grid.loading import load_study
from dcoxsim.study.grid.rules import RESERVED
from dcoxsim.study.grid.text import MOST_BYTES

_HEADING = (
    "The truth is a fit to real data, whose cluster sizes and covariate values are listed here: share this file as "
    "you would the data. Censoring is uniform, up to any end of follow-up, with the share that the data have."
)


def to_grid(fit: Fit, path: PathLike) -> list[str]:
    """Write a grid that simulates data like the fitted ones. Returns, and warns of, what it cannot represent.

    Args:
        fit: What `fit` returned.
        path: The YAML file to write.
    """
    data, model = data_of(fit), model_of(fit)
    if np.abs(model.theta[model.spec.is_logged]).max() > 600:
        raise InputError("A grid cannot represent this fit: a or b overflows. Centre the covariates.")
    cluster = data.outcome.cluster
    order = np.arange(fit.n) if cluster is None else np.argsort(cluster.codes, kind="stable")
    columns, coefficients, caveats = _covariates(model, data)
    axes: dict[str, Any] = {
        "baseline": _inline(
            family=fit.baseline, **{name: math.exp(model.theta[model.spec.index(name)]) for name in model.spec.logged}
        ),
        "sigma2": model.variance,
        "censoring": 1 - fit.events / fit.n,
        "follow_up": None,
        **coefficients,
        "cluster_sizes": {"sizes": _series(np.bincount(cluster.codes) if cluster is not None else np.array([fit.n]))},
        "covariates": {
            name: {"dist": "observed", "values": _series(column[order])} for name, column in columns.items()
        },
    }
    fits: list[Any] = [_inline(name="no-frailty", frailty=False)] if cluster is None else ["double"]
    grid = {"name": "like-my-data", "seed": 1, "replicates": 2000, "level": fit.level}
    if fit.method == "adjusted":
        fits.append("adjusted")
    grid |= {"fits": fits, "grid": axes}
    if sum(len(each["values"]) for each in axes["covariates"].values()) + 4 * (fit.clusters or 0) > 0.9 * MOST_BYTES:
        raise InputError(
            f"The covariates of {fit.n:,} rows do not fit in the {MOST_BYTES // 10**6} MB that a grid may take. "
            "Round them, or use a random sample of the clusters, which gives a cautious answer."
        )
    try:
        caveats += _set_censoring(grid, axes, data)
    except InputError as error:
        raise InputError(f"A grid cannot represent this fit. {error}") from None
    if data.outcome.begin.any():
        kind = "Delayed entry is" if data.outcome.truncated else "At-risk intervals are"
        caveats.append(f"{kind} not simulated: each row is followed from time 0, so the study is only a rough guide.")
    if fit.status == "boundary":
        caveats.append("sigma2 is estimated as 0. Add larger values to that axis to see what frailty would do.")
    text = io.StringIO()
    YAML().dump(grid, text)
    comments = "".join(f"# {line}\n" for paragraph in [_HEADING, *caveats] for line in textwrap.wrap(paragraph, 110))
    write_whole(path, comments + text.getvalue())
    for caveat in caveats:
        log.warning("%s: %s", path, caveat)
    return caveats


def _covariates(model: FittedModel, data: Dataset) -> tuple[dict[str, Reals], dict[str, dict[str, float]], list[str]]:
    columns: dict[str, Reals] = {}
    coefficients: dict[str, dict[str, float]] = {"scale": {}, "shape": {}}
    terms = [(role, name) for role in coefficients for name in getattr(model.spec, role)]
    caveats = []
    for (role, term), offset, coefficient in zip(
        terms, model.offsets, model.theta[model.spec.is_coefficient], strict=True
    ):
        name = f"{term} centred" if offset else f"{term} value" if term.casefold() in RESERVED else term
        columns[name], coefficients[role][name] = getattr(data.design, role)[term] - offset, float(coefficient)
        if offset:
            caveats.append(f"{term} lies far from 0, so {offset:.10g} is subtracted; a and b refer to that.")
    return columns, coefficients, list(dict.fromkeys(caveats))


def _set_censoring(grid: dict[str, Any], axes: dict[str, Any], data: Dataset) -> list[str]:
    """Follow-up ends at the last time seen, if the model can then censor as few as the data do."""
    outcome, share = data.outcome, axes["censoring"]
    axes["follow_up"] = float(outcome.time.max()) if share else None
    (scenario,) = load_study(grid).scenarios.values()
    caveats = []
    if share and (at_end := share_at_end(scenario)) >= share:
        if at_end - share < 0.02:
            del axes["censoring"]
            caveats.append(f"The end of follow-up alone censors {at_end:.1%} here; the data have {share:.1%}.")
        else:
            axes["follow_up"] = None
            caveats.append(
                f"Follow-up has no end here: at the data's last time it would censor {at_end:.1%}, not {share:.1%}."
            )
    if axes["follow_up"] is None:
        del axes["follow_up"]
    calibrate(load_study(grid).scenarios.values())
    if len(np.unique(outcome.time[outcome.event == 1])) < outcome.event.sum() / 2:
        caveats.append("Many event times are tied in the data. Simulated times are not rounded.")
    return caveats


def _inline(**members: object) -> CommentedMap:
    mapping = CommentedMap(members)
    mapping.fa.set_flow_style()
    return mapping


def _series(values: Any) -> Any:
    labels = [number_label(float(f"{value:.12g}")) for value in values.tolist()]
    return LiteralScalarString("".join(" ".join(labels[at : at + 20]) + "\n" for at in range(0, len(labels), 20)))
