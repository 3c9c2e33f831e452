"""Takes points from an MQTT broker."""
