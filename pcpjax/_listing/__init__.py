"""From the odds of every tile to the abundance of hosts, and to rows with probabilities."""
