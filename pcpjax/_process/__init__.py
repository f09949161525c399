"""The marked Poisson cluster process, as far as all models share it."""
