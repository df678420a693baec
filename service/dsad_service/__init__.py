"""How agents and the coordinator listen, dial and decide who may ask them what."""
