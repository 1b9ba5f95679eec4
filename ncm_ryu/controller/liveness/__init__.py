"""Notices quickly that a link or a relay which a stream depends on has fallen silent."""
