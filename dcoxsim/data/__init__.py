"""A user's file in, a design out: reading it, giving its columns their roles, and evaluating formulas."""
