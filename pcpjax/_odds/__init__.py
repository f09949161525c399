"""The odds of a poor host, with no Markov chain. Lengths in this package are in kpc.

Given the intensity `rest` of everything but one host, the odds of a host centred in a region are

    rate ∫ dc E_prior[ exp(-mass(c, θ)) Π_i (1 + intensity_i(c, θ) / rest_i) ].

`screening` picks places at which `weighing` takes that integral, over `templates` of the prior.
`clumps` does so for a host's rivals, and `background` fits the smooth part of `rest`.
"""
