"""How the values of a covariate were written in the fitted data, so that new rows are read in the same way."""

from dataclasses import dataclass, field

from dcoxsim.data.reading.cells import spelling


@dataclass(frozen=True)
class Spellings:
    """It is saved with a fit, so its fields hold plain JSON."""

    aliases: dict[str, str] = field(default_factory=dict)  # from a value's code to its label, or the other way
    missing: list[str] = field(default_factory=list)
    not_missing: list[str] = field(default_factory=list)
    unused_levels: list[str] = field(default_factory=list)  # seen only in rows that were left out

    def resolve(self, given: object) -> object:
        """The spelling that the model knows, where `given` is the other one of a labelled value."""
        if not self.aliases or spelling(given) in map(spelling, self.aliases.values()):
            return given
        return {spelling(alias): known for alias, known in self.aliases.items()}.get(spelling(given), given)
