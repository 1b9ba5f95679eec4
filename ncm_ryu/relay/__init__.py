"""The relay: the program that does the network coding, because switches can only forward.

A relay encodes at the source, mixes (recodes) at coding links and decodes at receivers, as its recipes say. The
modules here are the data path: `coder` wraps the C code in `native/`. `control` adds the messages exchanged with
the controller, and `daemon` runs both as a Linux process. Imports go from `daemon` to `control` to these modules.
"""
