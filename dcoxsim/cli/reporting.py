"""The commands that turn results into tables and figures."""

from typing import TYPE_CHECKING

import click

import dcoxsim
from dcoxsim.cli.common import (
    folders_argument,
    output_options,
    protect,
    quiet_option,
    say,
    show,
    style_of,
    where_option,
)

if TYPE_CHECKING:
    import pandas as pd

    from dcoxsim.output.tables import Table


@click.command()
@folders_argument
@where_option
@click.option("--grid", metavar="FILE", help="Keep only the scenarios and fits of this grid.")
@click.option("--by", metavar="COL,…", help="Columns for the rows. Scenarios that share them are combined.")
@click.option("--across", default="", metavar="COL,…", help="Columns to set side by side.")
@click.option("--split", default="", metavar="COL,…", help="A table for each value of these columns.")
@click.option("--measure", metavar="NAME,…", help="Such as bias, rmse, profile_coverage, power or paper_bias.")
@click.option(
    "--stat", type=click.Choice(["mean", "min", "max", "range", "worst"]), help="How to combine; mean by default."
)
@output_options
@quiet_option
def summarize(
    folders: tuple[str, ...],
    where: dict[str, list[str]],
    grid: str | None,
    by: str | None,
    across: str,
    split: str,
    measure: str | None,
    stat: str | None,
    style: str | None,
    output: str | None,
    quiet: bool,
) -> None:
    """Make bias and coverage tables from results.

    CSV and JSON hold every measure of every scenario, unless the options ask for a layout.
    """
    import pandas as pd

    from dcoxsim.reporting.measures import grouping
    from dcoxsim.reporting.tables import pivoting, readable

    protect([*folders, grid], output)
    summary = dcoxsim.summarize(folders, where=where, grid=grid, progress=not quiet)
    laid_out = bool(across or split or measure or stat)
    layout = pivoting.layout_for(summary, by, across, split)
    measures = grouping.as_names(measure or "") or readable.default_measures(summary)

    def records() -> pd.DataFrame:
        if not laid_out or summary.empty:
            return summary if by is None else grouping.averaged(summary, grouping.as_names(by))
        side = layout.split + layout.by
        first, *others = (pivoting.wide(summary, layout, name, stat or "mean") for name in measures)
        for other in others:
            first = first.merge(other, how="outer", on=side) if side else first.join(other)
        return first

    def tables() -> list["Table | str"]:
        if summary.empty:
            return [readable.headline(summary)]
        if by is None and not laid_out:
            return [readable.headline(summary), *readable.overview(summary)]
        chosen: list[Table] = []
        for name in measures:
            if name != "type_1_error" or "power" not in measures:  # it comes with the power
                chosen += readable.tables(summary, layout, name, stat or "mean", with_se_tests=bool(measure))
        return [readable.headline(summary), *chosen]

    show(style, output, records, tables)


@click.command()
@folders_argument
@click.option("-o", "--output", default="report", show_default=True, metavar="DIR", help="Where to write.")
@click.option(
    "--figures", type=click.Choice(["png", "svg", "pdf"], case_sensitive=False), default="png", show_default=True
)
@where_option
@quiet_option
def report(folders: tuple[str, ...], output: str, figures: str, where: dict[str, list[str]], quiet: bool) -> None:
    """Draw figures, and write one self-contained HTML page."""
    click.echo(dcoxsim.report(folders, output, figures=figures, where=where, progress=not quiet))


@click.command()
@folders_argument
@click.argument("published")
@click.option(
    "--published-replicates", type=int, default=5000, show_default=True, help="For the published Monte Carlo errors."
)
@output_options
def compare(
    folders: tuple[str, ...], published: str, published_replicates: int, style: str | None, output: str | None
) -> None:
    """Set a study beside published bias tables.

    PUBLISHED is `paper`, for the tables of Begun and Kulinskaya, or a CSV file of the same form; or `gasparini`, for
    the bundled study of that name.
    """
    from dcoxsim.reporting.comparison import readable, verdict

    protect([*folders, published], output)
    cells: pd.DataFrame = dcoxsim.compare(folders, published, published_replicates=published_replicates)
    for_screen = style_of(style, output) == "table" and not output
    show(style, output, lambda: cells, lambda: readable(cells, every_cell=not for_screen))
    if not for_screen:
        say(verdict(cells))
