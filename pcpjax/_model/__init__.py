"""The marked Poisson cluster process: priors, intensity, likelihood and simulator."""
