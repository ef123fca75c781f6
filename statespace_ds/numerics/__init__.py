"""Functions on plain arrays, which know no labels, units or public classes."""
