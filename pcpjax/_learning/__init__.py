"""Learning the locus from the hosts that a search finds, and saying when it cannot be trusted."""
