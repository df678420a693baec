"""Readings that come in parts, and how they are brought into rows. Start at `joining`; `pairing` decides."""
