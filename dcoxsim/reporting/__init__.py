"""From replicates to measures, tables, figures and the comparison with published values."""
