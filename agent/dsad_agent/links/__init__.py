"""One WebSocket to each neighbour.

`mesh.Mesh` holds a `keeper` for each neighbour, which dials or answers (`handshake`) until there is exactly
one `link`. The `watchdog` ends a link that has gone silent, so that it is dialled again.
"""
