"""Runs the tasks of a pass over the database."""
