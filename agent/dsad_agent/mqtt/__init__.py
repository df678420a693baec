"""Readings from an MQTT broker, and alerts to it.

Start with `bridge.MqttBridge`, which stays connected. Messages wait in the `inbox` until they are on the
disk, and alerts in the `outbox` until the broker has them. `losses` tells what the broker has dropped.
"""
