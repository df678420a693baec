"""Readings from an MQTT broker, and alerts to it."""
