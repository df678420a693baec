"""The agent as a device of Home Assistant, by MQTT discovery.

`entities` says what is shown, and `publisher` sends it.
"""
