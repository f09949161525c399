"""Bands, distances, luminosity functions and profiles: what is true of GCs in any field."""
