"""The structure, the channels that see it, and the derivatives of what they read."""
