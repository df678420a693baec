"""The choice of λ, of terms, and of a device's correction."""
