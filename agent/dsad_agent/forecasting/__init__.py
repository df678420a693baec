"""What an agent serves from its model and its latest readings.

`forecast` looks ahead, `series` looks back, and `estimate` stands in for a silent sensor by what
`neighbours` has learned.
"""
