"""The REST API of an agent.

Start with `app`, which gathers the routes: its own, and those of `models` and `readings`. Each handler is
marked with a `Route`, from which both the router and the OpenAPI document are built.
"""
