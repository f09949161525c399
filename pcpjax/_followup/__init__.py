"""What is done with a finished fit: checks, calibration, scores and profiles."""
