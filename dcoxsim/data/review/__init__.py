"""Once the roles are settled: what the user may have missed. Nothing here changes a fit."""
