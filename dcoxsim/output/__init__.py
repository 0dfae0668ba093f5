"""Numbers and tables as text, in which names from users stay text."""
