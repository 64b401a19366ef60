"""The PSM table: its schema, and how it is kept on disk."""
