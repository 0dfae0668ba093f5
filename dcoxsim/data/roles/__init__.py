"""What each column is for. A guess needs support from the values of a column as well as from its name."""
