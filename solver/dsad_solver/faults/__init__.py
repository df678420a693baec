"""Tells a broken sensor from one that is only different."""
