"""The command that fits a user's data."""

import logging
from typing import TYPE_CHECKING, Any

import click

import dcoxsim
from dcoxsim.cli.common import (
    check_text_name,
    deliver,
    output_options,
    protect,
    quiet_option,
    read_options,
    reading_options,
    say,
    show,
    style_of,
    where_option,
)
from dcoxsim.errors import InputError, WorkError
from dcoxsim.files import write_whole
from dcoxsim.model.names import BASELINE_NAMES

if TYPE_CHECKING:
    from dcoxsim.fitting.result.fit import Fit

_EXTRA_FILES = ("save", "frailties", "plot", "plot_profiles", "to_grid")


def _references(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all("=" in each for each in given):
        raise click.BadParameter("write it as COLUMN=LEVEL, as in disease=Other.")
    return {name.strip(): level.strip() for name, _, level in (each.partition("=") for each in given)}


@click.command()
@click.argument("data")
@click.option("--time", metavar="C", help="Time of the event or of censoring.")
@click.option("--event", metavar="C", help="1 for an event; also 1/2, true/false, yes/no, dead/alive.")
@click.option("--censored", metavar="C", help="Instead of --event: 1 for a censored row.")
@click.option(
    "--event-value", multiple=True, metavar="V", help="The code of an event; others are censored. Repeatable."
)
@click.option("--cluster", metavar="C", help="Rows with the same value share a frailty.")
@click.option("--no-frailty", is_flag=True, help="Use no cluster.")
@click.option("--entry", metavar="C", help="Time of delayed entry.")
@click.option(
    "--truncation",
    type=click.Choice(["cluster", "subject"], case_sensitive=False),
    help="Who is absent under --entry: whole clusters (the default), or single subjects.",
)
@click.option("--start", metavar="C", help="Start of an at-risk interval.")
@click.option("--origin", metavar="C", help="Time, entry and start are dates, counted from this date column.")
@click.option("--unit", type=click.Choice(["days", "years"], case_sensitive=False), help="Of times made from dates.")
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False), help="Of dates, if in doubt."
)
@click.option("--counts", metavar="C", help="Each row stands for this many subjects.")
@where_option
@click.option("--scale", metavar="F", help="Such as 'age + sex + log(dose)'. By default, the other columns.")
@click.option("--shape", metavar="F", help="By default, the scale terms. 1 gives proportional hazards.")
@click.option("--reference", multiple=True, metavar="C=LEVEL", callback=_references, help="A factor's reference level.")
@click.option("--ignore", multiple=True, metavar="C", help="Never choose this column for anything. Repeatable.")
@click.option(
    "--baseline",
    type=click.Choice([*BASELINE_NAMES, "both"], case_sensitive=False),
    default="weibull",
    show_default=True,
)
@click.option(
    "--method",
    type=click.Choice(["ml", "adjusted"], case_sensitive=False),
    default="ml",
    help="ml, or adjusted for few clusters.",
)
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@click.option("--no-profile", is_flag=True, help="Skip the profile intervals, for very large data.")
@reading_options
@output_options
@click.option("--save", metavar="FILE", help="Also write the fit as JSON, for `predict`.")
@click.option("--frailties", metavar="FILE", help="Write each cluster's posterior frailty as CSV.")
@click.option("--plot", metavar="FILE", help="Draw the fit over Kaplan-Meier: .png, .svg or .pdf.")
@click.option("--plot-by", metavar="C", help="The covariate that groups --plot.")
@click.option("--plot-profiles", metavar="FILE", help="Draw the profile likelihoods.")
@click.option("--to-grid", metavar="FILE", help="Write a grid that simulates data like these.")
@quiet_option
def fit(data: str, style: str | None, output: str | None, **options: Any) -> None:
    """Fit the model to one data set.

    DATA is a CSV, TSV, Parquet, xlsx, Stata, SPSS or SAS file, or - for standard input.
    Columns that are not named are found by their names and values, and the choice is printed.
    """
    from dcoxsim.fitting.result.readable import describe, records
    from dcoxsim.fitting.result.saving import fit_as_json

    protect([data], output, *(options[name] for name in _EXTRA_FILES))
    _check_extras(options)
    logging.getLogger("dcoxsim.progress").disabled = options["quiet"]
    fits = _fit_each_baseline(data, options)
    saved = fit_as_json(fits if options["baseline"] == "both" else fits[0])
    if style_of(style, output) == "json":
        deliver(saved, output)
    else:
        show(style, output, lambda: records(fits), lambda: describe(fits))
    if (output or style_of(style, output) in ("csv", "json")) and not options["quiet"]:
        say(str(describe(fits)[0]))
    if options["save"]:
        write_whole(options["save"], saved)
    _write_extras(fits[0], options)


def _check_extras(options: dict[str, Any]) -> None:
    if "-" in (options[name] for name in _EXTRA_FILES):
        raise InputError("Only the main result can go to standard output. Give the other files names.")
    check_text_name(options["frailties"])
    for name in _EXTRA_FILES[1:]:
        if options[name] and options["baseline"] == "both":
            raise InputError(f"--{name.replace('_', '-')} needs one baseline. Choose weibull or gompertz.")
        if options[name] and name.startswith("plot"):
            from dcoxsim.output.drawing import kind_of

            kind_of(options[name])
    if options["plot_by"] and not options["plot"]:
        raise InputError("--plot-by groups the figure of --plot. Add --plot FILE.")


def _fit_each_baseline(data: str, options: dict[str, Any]) -> list["Fit"]:
    from dcoxsim.data.request import Request, Roles
    from dcoxsim.fitting.analysis import analyse, check_settings, load_dataset
    from dcoxsim.progress import log

    baselines = ["weibull", "gompertz"] if options["baseline"] == "both" else [options["baseline"]]
    settings = options["method"], options["level"]
    check_settings(baselines[0], *settings)
    role_names = ("time", "event", "censored", "cluster", "entry", "start", "origin", "counts")
    same_names = ("scale", "shape", "ignore", "reference", "where", "truncation", "unit", "date_order")
    request = Request(
        roles=Roles(**{name: options[name] for name in role_names}),
        frailty=not options["no_frailty"],
        event_values=options["event_value"],
        **{name: options[name] for name in same_names},
    )
    dataset = load_dataset(data, request, read_options(options))
    fits, failures = [], []
    for baseline in baselines:
        try:
            fits.append(
                analyse(dataset, baseline, *settings, profile=not options["no_profile"], progress=not options["quiet"])
            )
        except WorkError as error:
            failures.append(str(error))
    if not fits:
        raise WorkError("\n".join(failures))
    for failure in failures:
        log.warning("%s", failure)
    return fits


def _write_extras(result: "Fit", options: dict[str, Any]) -> None:
    from dcoxsim.output.records import as_csv, as_json

    if options["frailties"]:
        as_text = as_json if style_of(None, options["frailties"]) == "json" else as_csv
        write_whole(options["frailties"], as_text(result.frailties()))
    if options["to_grid"]:
        dcoxsim.to_grid(result, options["to_grid"])
    if options["plot"] or options["plot_profiles"]:
        from dcoxsim.output.drawing import save_figure

        if options["plot"]:
            save_figure(result.plot_survival(options["plot_by"]), options["plot"])
        if options["plot_profiles"]:
            save_figure(result.plot_profiles(), options["plot_profiles"])
