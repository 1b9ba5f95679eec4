"""Fuzzers for the relay's parsers (CONTRIBUTING.md)."""
