"""Checks whether this machine can run each part of ncm-ryu, for `ncm doctor`. No check changes the machine."""
