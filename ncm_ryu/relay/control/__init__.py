"""The control protocol: the signed messages between a relay and the controller, and the key that signs them."""
