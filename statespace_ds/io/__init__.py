"""Files and other tools."""
