"""What connects the optimizer to the world: loops, MQTT, journal, replay, report and bench."""
