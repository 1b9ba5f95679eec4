"""Runs the relay as a Linux process: sets up its interfaces, drops privileges, serves, and cleans up."""
