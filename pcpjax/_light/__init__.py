"""The diffuse light at a place: its evidence, its traits and its limit."""
