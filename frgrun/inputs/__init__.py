"""What users write: formulas, potentials, ranges and tables of numbers."""
