"""Writes results to files: plan files, pictures, HTML pages and SQLite databases."""
