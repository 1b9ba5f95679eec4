"""Brings switches and relays to their desired state."""
