"""How the number of draws and the level go together."""

import math

from dcoxsim.errors import InputError

MOST_DRAWS = 1_000_000


def tail_count(draws: int, level: float) -> int:
    """How many of the draws + 1 ranks lie in each tail. A fraction is dropped, which errs on the wide side."""
    return int((draws + 1) * (1 - level) / 2 + 1e-9)


def check_draws(draws: int, level: float) -> None:
    """Refuse a number of draws that cannot reject anything at this level."""
    least = math.ceil(2 / (1 - level) - 1e-9) - 1
    if not least <= draws <= MOST_DRAWS:
        raise InputError(
            f"draws is {draws}, but a {100 * level:g}% interval needs from {least} to {MOST_DRAWS:,}. "
            f"Use {least}, {2 * least + 1}, {5 * least + 4} or the like, so that a whole number lies in each tail."
        )
