"""Find the `TableSpec` of a source: list the candidates, score them, and refuse a tie."""
