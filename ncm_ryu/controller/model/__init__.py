"""The values and types that all parts of the controller share."""
