"""The public functions and the result. They check arguments and hand on; the work is below."""
