"""What the fit starts from: first modes, an evident lag, gross faults, and fewer channels."""
