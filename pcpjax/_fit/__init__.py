"""Running a fit of a cluster process, from a field to a finished tree."""
