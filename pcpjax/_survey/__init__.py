"""Many fields, or one wide field in tiles, as one ranked list."""
