"""From a grid's text to a checked study."""
