"""Transfer path analysis on plain arrays: long filters, spectra, and the inversion."""
