"""What the user states: catalogue, window, galaxies and priors. No JAX here."""
