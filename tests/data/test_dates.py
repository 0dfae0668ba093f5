import numpy as np
import pandas as pd
import pyreadstat
import pytest

import dcoxsim
from dcoxsim import InputError


@pytest.fixture
def dated(trial):
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.random.default_rng(1).integers(0, 900, 200), "D")
    return trial.drop(columns="time").assign(start=start, end=start + pd.to_timedelta(trial["time"], "D"))


def since(epoch, unit="D"):
    return lambda dates: (dates - pd.Timestamp(epoch)) / pd.Timedelta(1, unit)


FORMS = {
    **{form: lambda dates, form=form: dates.dt.strftime(form) for form in (
        "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y", "%Y%m%d", "%d%m%Y", "%d/%m/%y",
        "%Y-%m-%dT09:30:00Z",
    )},
    "spreadsheet": since("1899-12-30"),
    "stata and sas": since("1960-01-01"),
    "stata's clock": since("1960-01-01", "ms"),
    "spss": since("1970-01-01", "s"),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_asked_about_and_then_counted_from_the_origin(dated, fit_csv, base, form):
    written = dated.assign(start=FORMS[form](dated["start"]), end=FORMS[form](dated["end"]))
    with pytest.raises(InputError, match="--origin start --time end"):
        fit_csv(written)
    assert fit_csv(written, origin="start", time="end").loglik == base


@pytest.mark.parametrize("kind", ["dta", "sav", "xport", "xlsx", "parquet"])
def test_typed_dates(dated, tmp_path, base, kind):
    path = tmp_path / f"data.{kind}"
    dated = dated.rename(columns={"end": "exit"})
    if kind == "xlsx":
        dated.to_excel(path, index=False)
    elif kind == "parquet":
        dated.to_parquet(path)
    else:
        getattr(pyreadstat, f"write_{kind}")(dated, str(path))
    assert dcoxsim.fit(path, origin="start", shape="1").loglik == base
    with pytest.raises(InputError, match="holds dates"):
        dcoxsim.fit(path, origin="start", time="exit", event="status", scale="trt + start")


def test_age_as_the_time_scale(dated, trial, fit_csv):
    birth = dated["start"] - pd.to_timedelta(trial["age"] * 365, "D")
    fit = fit_csv(dated.assign(birth=birth), origin="birth", entry="start", time="end", unit="years", scale="trt")
    ages = trial.assign(entry=trial["age"] * 365 / 365.25, time=(trial["age"] * 365 + trial["time"]) / 365.25)
    assert fit.loglik == pytest.approx(fit_csv(ages, scale="trt").loglik)


def test_day_and_month_that_could_be_swapped(fit_csv):
    frame = pd.DataFrame({"start": "01/01/2020", "end": ["03/02/2020", "05/04/2021", "02/11/2020"], "status": 1})
    with pytest.raises(InputError, match=r"--date-order dmy.*--date-order mdy"):
        fit_csv(frame, origin="start")
    for order, days in (("dmy", [33, 460, 306]), ("mdy", [61, 489, 41])):
        expected = fit_csv(pd.DataFrame({"time": days, "status": 1})).loglik
        assert fit_csv(frame, origin="start", date_order=order).loglik == pytest.approx(expected)


def test_a_named_time_that_looks_like_a_date_is_warned_of(dated, fit_csv):
    serial = dated.drop(columns="start").assign(end=FORMS["spreadsheet"](dated["end"]))
    assert "--origin" in fit_csv(serial, time="end").warnings[0]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("2016-02-30", "line 5: end is '2016-02-30', which is not a date"), ("2001-01-01", "line 5: .* before start")],
)
def test_a_wrong_date_is_named(dated, fit_csv, cell, message):
    written = dated.astype({"end": str})
    written.loc[3, "end"] = cell
    with pytest.raises(InputError, match=message):
        fit_csv(written, origin="start")


def test_options_that_need_dates(dated, trial, fit_csv):
    with pytest.raises(InputError, match="needs --origin"):
        fit_csv(trial, unit="years")
    with pytest.raises(InputError, match="must both be dates"):
        fit_csv(trial.assign(start=dated["start"]), origin="start", time="time")
