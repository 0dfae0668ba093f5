"""A finished fit, and the forms in which it is saved and shown."""
