"""From a scaled problem to its solutions: the λ path, the rounds and the exact finish."""
