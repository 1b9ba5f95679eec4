"""Keeps the controller's state on disk across restarts."""
