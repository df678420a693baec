"""One agent's state machine: membership, frames, and the running and resuming of fits."""
