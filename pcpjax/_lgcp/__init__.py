"""The paper's rival: a log-Gaussian Cox process, fitted with NumPyro."""
