"""The one fit of a passive, reciprocal structure and of the errors of its test."""
