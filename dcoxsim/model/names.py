"""The baselines and frailty laws that exist: one for each file in their folders. It imports none of them."""

import ast
import functools
from pathlib import Path


def _names_in(folder: str, usual: tuple[str, ...]) -> tuple[str, ...]:
    found = {path.stem for path in (Path(__file__).parent / folder).glob("[a-z]*.py")}
    return (*usual, *sorted(found - set(usual)))


BASELINE_NAMES = _names_in("baselines", usual=("weibull", "gompertz"))
LAW_NAMES = _names_in("frailties", usual=("gamma",))
METHODS = ("ml", "adjusted", "bootstrap")


def plain_name(given: object) -> str:
    """The name of a baseline or a law as it is spelt here: Log-normal is lognormal."""
    return str(given).strip().lower().replace("-", "_").replace(" ", "_").replace("log_normal", "lognormal")


@functools.cache
def parameters_of(baseline: str) -> tuple[str, ...]:
    """The baseline's PARAMETERS, read from its file without the import of Numba that running the file would cost."""
    source = (Path(__file__).parent / "baselines" / f"{baseline}.py").read_text(encoding="utf-8")
    (line,) = (each for each in source.splitlines() if each.startswith("PARAMETERS = "))
    return tuple(ast.literal_eval(line.partition("= ")[2]))
