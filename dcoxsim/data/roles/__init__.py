"""Which column does what. A guess needs support from a column's values as well as from its name."""
