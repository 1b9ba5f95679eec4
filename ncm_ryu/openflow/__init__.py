"""Adapts the OpenFlow framework, os-ken or the original Ryu, to the controller."""
