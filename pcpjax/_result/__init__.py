"""The stored result of a fit or a survey, and typed views of it."""
