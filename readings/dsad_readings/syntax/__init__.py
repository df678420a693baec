"""What users write: column names, and the terms and formulas that are parsed but never executed."""
