collect_ignore = ["941294d"]  # Its Python file is a study's plugin.
