"""Readings that come in parts, and how they are brought into rows.

Start at `joining`, for quantities on separate lines or in separate files, or at `partial_lines`, for lines
that each fill some of the columns. Both leave it to `pairing` which readings go together.
"""
