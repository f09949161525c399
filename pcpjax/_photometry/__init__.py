"""The photometry of any catalogue: a GC's density g, and the density f of all its sources.

`classes` fits f in the space of `axes`. `locus` gives g, which `locus_fit` moves to the members of
likely hosts. `model` divides g / f by its mean over the catalogue, so that a host's likelihood
ratio averages 1 where there is none, whatever is wrong with either density.
"""
