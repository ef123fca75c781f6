"""Parts from tests: the channels by label, the calibration, and what is said of the fit."""
