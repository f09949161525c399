"""What every step of the sky model shares: its hosts, their priors, and the smooth field."""
