"""From rows to the values of a model's terms.

A `schema` names the terms, each a product of `factors`. `signals` are one device's rows as terms read them,
and a `sample` works out the terms at some of these. A `design` adds the targets that a fit needs.
`regimes` say which readings are a forecast's past, and a `frame` follows their level and swing.
"""
