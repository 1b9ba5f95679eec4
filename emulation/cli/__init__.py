"""The flags and the interactive prompt that the scripts share."""
