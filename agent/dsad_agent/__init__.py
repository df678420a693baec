"""The service that runs on each device.

Start at `agent.Agent`, which joins the parts. `readings` stores what comes from `follow`, `mqtt` and `rest`.
The `driver` feeds the protocol's state machine with those rows and with the frames of the `links`, and the
models that come out are kept in `state`. `runner` and `process` start and stop it all.
"""
