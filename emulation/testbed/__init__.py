"""A running emulated network, with its controller, relays, traffic and faults."""
