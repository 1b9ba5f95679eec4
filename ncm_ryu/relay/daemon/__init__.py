"""The relay as a Linux process: its interfaces, privileges, main loop and clean-up."""
