"""Every old stored format, and how it becomes the latest.

There is one module for each thing that users store. Whoever opens such a thing passes it through that
module first, so the rest of dsad knows one format only. A migration works on plain JSON, bytes or SQL,
and never on today's classes: those may change, and an old format does not.
"""
