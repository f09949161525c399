"""Dwarfs planted in real catalogues, as published and as people cut them."""
