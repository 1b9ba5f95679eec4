"""Plans as files, pictures and HTML pages."""
