"""An assembly as one part: as it is, as what a decoupling leaves, or as a hybrid of two models."""
