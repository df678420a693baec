"""What the agent and the coordinator share as services.

`network_config` reads network.toml, `topology` says who talks to whom, and an `assignment` is one agent's
part of both. `server.serve` puts an application on a port, behind the `guard` that checks tokens,
certificates and origins.
"""
