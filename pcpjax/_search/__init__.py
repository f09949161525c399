"""The search of one tile: its rich clusters and smooth maps first, and then its poor hosts."""
