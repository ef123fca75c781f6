"""Transfer path analysis: blocked forces, and what they cause in other assemblies."""
