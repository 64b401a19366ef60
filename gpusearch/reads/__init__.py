"""De novo reads: their readers, their match to a related database (SPIDER) and their assembly (Champs)."""
