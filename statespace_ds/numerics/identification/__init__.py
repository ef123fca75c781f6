"""Fitting modes to FRFs, on plain arrays."""
