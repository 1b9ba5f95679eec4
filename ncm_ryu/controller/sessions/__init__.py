"""The life of a multicast session: admission, installation, change, repair and removal."""
