"""The baselines and frailty laws that exist: one for each file in their folders. It imports none of them."""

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
