"""A fit as JSON, and back. Reading one builds plain values only."""

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import dcoxsim
from dcoxsim.data.formulas.parsing import Factor
from dcoxsim.data.formulas.terms import Terms
from dcoxsim.errors import InputError, listing, require_choice
from dcoxsim.files import PathLike, decode, read_bytes
from dcoxsim.fitting.result.model import FittedModel
from dcoxsim.fitting.result.fit import Fit, model_of
from dcoxsim.model.baselines import BASELINES
from dcoxsim.output.records import as_json

FORMAT = 1
_MOST_BYTES = 50 * 10**6
_PLAIN = ("baseline", "n", "events", "clusters", "status", "method", "level", "left_out", "roles", "notes", "warnings")
_NUMBERS = ("loglik", "aic", "bic", "concordance", "concordance_se", "kendall_tau")
_PER_PARAMETER = ("exp_estimate", "p_value", "profile_p_value")
_SIDES = {"lower": -math.inf, "upper": math.inf}


def fit_as_json(fits: Fit | Sequence[Fit]) -> str:
    return as_json(_content(fits) if isinstance(fits, Fit) else [_content(fit) for fit in fits])


def _content(fit: Fit) -> dict[str, Any]:
    model = model_of(fit)
    return {
        "format": FORMAT,
        "version": dcoxsim.__version__,
        **{name: getattr(fit, name) for name in (*_PLAIN, *_NUMBERS)},
        "truncation": fit.truncation,
        **({"estimates_with_subject_truncation": fit._by_subject} if fit._by_subject else {}),
        "parameters": {name: _parameter(row) for name, row in fit.parameters.to_dict("index").items()},
        "tests": fit.tests.to_dict("index"),
        "model": {each.name: getattr(model, each.name) for each in dataclasses.fields(model)}
        | {"terms": vars(model.terms)},
    }


def _parameter(row: dict[Any, float]) -> dict[str, Any]:
    """A null limit is unbounded, unless `profile_missing` names it."""
    missing = [side for side in _SIDES if math.isnan(row[f"profile_{side}"])]
    return {
        "estimate": row["estimate"],
        "se": row["se"],
        "se_interval": [row["se_lower"], row["se_upper"]],
        "profile": None if len(missing) == len(_SIDES) else [row["profile_lower"], row["profile_upper"]],
        **({"profile_missing": missing} if len(missing) == 1 else {}),
        **{name: row[name] for name in _PER_PARAMETER if not math.isnan(row[name])},
    }


def load_fit(path: PathLike, baseline: str | None = None) -> Fit:
    """Read what `Fit.save` or `dcoxsim fit --format json` wrote. `baseline` chooses from a file that holds both."""
    stored = read_bytes(path, _MOST_BYTES + 1)
    if len(stored) > _MOST_BYTES:
        raise InputError(f"{path} is too large to be a saved fit. Make one with: dcoxsim fit DATA -o fit.json")
    text = decode(stored, str(path))
    try:
        content = json.loads(text)
        held = content if isinstance(content, list) else [content]
        if (version := max(each["format"] for each in held)) > FORMAT:
            raise InputError(
                f"{path} has fit format {version}, and this dcoxsim reads up to {FORMAT}. Upgrade dcoxsim."
            )
        by_baseline = {each["baseline"]: each for each in held}
        if baseline is None and len(held) > 1:
            raise InputError(f"{path} holds the fits {listing(by_baseline)}. Choose one with --baseline.")
        if baseline is not None:
            require_choice("saved fit for the baseline", baseline, by_baseline)
        return _fit_of(by_baseline[baseline] if baseline else held[0])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(
            f"{path} is no saved fit, or is damaged. Make one with: dcoxsim fit DATA -o fit.json"
        ) from None


def _fit_of(content: dict[str, Any]) -> Fit:
    model, saved = _model_of(content["model"]), content["parameters"]
    # Other programs may have sorted the keys, and the order of the rows must be that of theta.
    names = [name if name in saved else f"log_{name}" for name in "ab"]
    names += [f"{role}.{term}" for role in ("scale", "shape") for term in getattr(model, role)]
    rows = {name: _row_of(saved[name]) for name in names + ["sigma2"] * model.has_frailty}
    tests = pd.DataFrame.from_dict(content["tests"], "index", columns=["statistic", "df", "p_value"])
    if not 0 < content["level"] < 1:
        raise ValueError
    return Fit(
        **{name: content[name] for name in _PLAIN},
        loglik=float(content["loglik"]),
        concordance=_number(content["concordance"], math.nan),
        concordance_se=_number(content["concordance_se"], math.nan),
        parameters=pd.DataFrame.from_dict(rows, "index").rename_axis("parameter"),
        tests=tests.astype({"statistic": float, "p_value": float}).rename_axis("test"),
        _model=model,
        _data=None,
        truncation=content.get("truncation", "cluster" if "entry" in content["roles"] else None),
        _by_subject={
            name: _number(value, math.inf)
            for name, value in content.get("estimates_with_subject_truncation", {}).items()
        },
    )


def _number(value: Any, null: float) -> float:
    return null if value is None else float(value)


def _row_of(saved: dict[str, Any]) -> dict[str, float]:
    row = {"estimate": float(saved["estimate"]), "se": _number(saved["se"], math.inf)}
    for prefix, pair in (("profile", saved["profile"]), ("se", saved["se_interval"])):
        for (side, unbounded), limit in zip(_SIDES.items(), pair or [None, None], strict=True):
            is_missing = pair is None or side in saved.get(f"{prefix}_missing", ())
            row[f"{prefix}_{side}"] = _number(limit, math.nan if is_missing else unbounded)
    return row | {name: _number(saved.get(name, math.nan), math.inf) for name in _PER_PARAMETER}


def _model_of(saved: dict[str, Any]) -> FittedModel:
    scale, shape = (
        [tuple(Factor(str(text), bool(is_column)) for text, is_column in term) for term in saved["terms"][role]]
        for role in ("scale", "shape")
    )
    model = FittedModel(
        baseline=saved["baseline"],
        terms=Terms(scale, shape, {key: dict(state) for key, state in saved["terms"]["states"].items()}),
        scale=list(saved["scale"]),
        shape=list(saved["shape"]),
        **{name: np.array(saved[name], dtype=float) for name in ("offsets", "theta", "covariance")},
        typical={name: value if isinstance(value, str) else float(value) for name, value in saved["typical"].items()},
        last_time=float(saved["last_time"]),
    )
    terms, size = len(model.scale) + len(model.shape), len(model.theta)
    fits_together = (
        model.offsets.shape == (terms,) and size - terms in (2, 3) and model.covariance.shape == (size, size)
    )
    if not fits_together or model.baseline not in BASELINES or model.variance(model.theta) < 0 or model.last_time <= 0:
        raise ValueError
    # One prediction shows that the parts belong together.
    if not np.isfinite(model.linearised(lambda theta: theta)[1]).all():
        raise ValueError
    for name in model.typical:
        model.terms.spellings(name).resolve("")
    model.matrix(model.terms.design(model.typical_row(), lambda _: "The saved fit"), 1)
    return model
