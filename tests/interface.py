"""The public interface as a list of facts, one a line. No fact names an internal module.

To record a release, add its facts to those of the earlier ones:

    python -m tests.interface | LC_ALL=C sort -u -o tests/released.txt - tests/released.txt
"""

import contextlib
import csv
import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import click
import pandas as pd
from click.testing import CliRunner

import dcoxsim
from dcoxsim.cli import command_line

PRINTING = (
    "plan quick",
    "status results",
    "summarize results",
    "summarize results --by n",
    "compare results paper",
    "fit data.csv",
    "predict fit.json",
    "predict fit.json --probabilities 0.5",
    "predict fit.json --at success=1 --versus success=0",
    "predict fit.json --contrast scale.score",
)


def command_facts():
    for name, command in {"dcoxsim": command_line, **command_line.commands}.items():
        owner = f"command {name}"
        yield f"{owner}: exists"
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        for position, argument in enumerate(arguments, 1):
            yield f"{owner}: takes argument {position}"
            if argument.nargs == -1:
                yield f"{owner}: repeats argument {position}"
            if argument.required:
                yield f"{owner}: requires argument {position}"
        for option in command.params:
            if isinstance(option, click.Option):
                yield from _option_facts(owner, option)


def _option_facts(owner, option):
    for flag in (*option.opts, *option.secondary_opts):
        yield f"{owner}: takes {flag} {'alone' if option.is_flag else 'with a value'}"
        if option.multiple:
            yield f"{owner}: repeats {flag}"
        if option.required:
            yield f"{owner}: requires {flag}"
        if not option.is_flag and isinstance(option.default, str | int | float):
            yield f"{owner}: {flag} defaults to {option.default!r}"
        for choice in getattr(option.type, "choices", ()):
            yield f"{owner}: takes {flag} {choice}"


def python_facts():
    for name in dcoxsim.__all__:
        member = getattr(dcoxsim, name)
        if not inspect.isclass(member):
            yield from _signature_facts(f"function {name}", member)
            continue
        yield f"class {name}: exists"
        if issubclass(member, Exception):
            yield from (
                f"class {name}: is a {base.__name__}" for base in member.__mro__ if base.__module__ == "builtins"
            )
            continue
        fields = [field.name for field in dataclasses.fields(member)] if dataclasses.is_dataclass(member) else []
        for attribute in {*fields, *dir(member)}:
            if not attribute.startswith("_"):
                yield f"class {name}: has {attribute}"
                if inspect.isfunction(method := getattr(member, attribute, None)):
                    yield from _signature_facts(f"method {name}.{attribute}", method)


def _signature_facts(owner, function):
    yield f"{owner}: exists"
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, each in enumerate(parameters, 1):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{owner}: takes {each.name} in position {position}"
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{owner}: takes {each.name} by keyword"
        if each.default is not each.empty:
            yield f"{owner}: {each.name} defaults to {each.default!r}"
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{owner}: requires {each.name}"


def _printed(command):
    result = CliRunner().invoke(command_line, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def column_facts():
    """Runs a small study and a fit in the current folder."""
    _printed("run overparametrised --where n=300 --where clusters=10 --replicates 5 --workers 1")
    _printed("generate quick -o data.csv")
    _printed("fit data.csv --save fit.json --frailties frailties.csv")
    for command in PRINTING:
        for column in next(csv.reader(_printed(f"{command} --format csv").splitlines())):
            yield f"csv of {command}: has {column}"
        for key in _keys(json.loads(_printed(f"{command} --format json"))):
            yield f"json of {command}: has {key}"
    fit, status = dcoxsim.fit("data.csv"), dcoxsim.status("results")
    tables = {
        **{name: pd.read_csv(name) for name in ("data.csv", "frailties.csv")},
        **{name: pd.read_parquet(Path("results", name)) for name in ("replicates", "scenarios.parquet")},
        "Plan.scenarios": dcoxsim.plan("quick").scenarios,
        "StudyStatus.scenarios": status.scenarios,
        "StudyStatus.failures": status.failures,
        "generate": dcoxsim.generate("quick"),
        "summarize": dcoxsim.summarize("results"),
        "compare": dcoxsim.compare("results"),
        "Fit.parameters": fit.parameters,
        "Fit.tests": fit.tests,
        "Fit.frailties": fit.frailties(),
        "predict": dcoxsim.predict(fit),
        "hazard_ratio": dcoxsim.hazard_ratio(fit, {"success": 1}, {"success": 0}),
        "contrast": dcoxsim.contrast(fit, ["scale.score"]),
    }
    for name, table in tables.items():
        yield from (f"table {name}: has {column}" for column in table.columns)
        if table.index.name:
            yield f"table {name}: is indexed by {table.index.name}"


def _keys(content, prefix=""):
    if isinstance(content, list):
        for item in content:
            yield from _keys(item, prefix)
    elif isinstance(content, dict):
        for key, value in content.items():
            yield prefix + key
            if key != "model":  # what a saved fit keeps for `predict`, which tests/stored guards
                yield from _keys(value, f"{prefix}{key}/")


def all_facts():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return {*command_facts(), *python_facts(), *column_facts()}


def broken_promises(released, present):
    """Released facts that no longer hold, and new requirements of what was released. A requirement may be dropped."""
    owners = {fact.partition(": ")[0] for fact in released}
    lost = [f"no longer true: {fact}" for fact in released - present if ": requires " not in fact]
    demanded = [
        f"new: {fact}" for fact in present - released if ": requires " in fact and fact.partition(": ")[0] in owners
    ]
    return sorted(lost + demanded)


if __name__ == "__main__":
    print(*sorted(all_facts()), sep="\n")
