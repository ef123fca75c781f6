"""The classes: they check their input, call the numerics, and wrap the result."""
