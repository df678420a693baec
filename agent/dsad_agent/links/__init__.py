"""One WebSocket to each neighbour."""
