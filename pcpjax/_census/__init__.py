"""What a finished scan would have found, what chance gives it, and how its list moves."""
