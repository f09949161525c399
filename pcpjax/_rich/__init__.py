"""Rich clusters: the hosts that are too sharp for templates, and their rivals.

Every choice is one comparison of marginal likelihoods, which `laplace` takes over the clusters'
traits and the smooth field of a `patch` together, under the `priors`. `starts` says what to try,
and `search` makes the choices.
"""
