"""The agent as a device of Home Assistant, by MQTT discovery.

`entities` says what is shown, `units` in what, and `publisher` sends it.
"""
