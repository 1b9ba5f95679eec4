"""Learns the network: its links, its hosts, their groups, and the traffic on each link."""
