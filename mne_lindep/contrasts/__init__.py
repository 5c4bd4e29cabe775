"""Does a measure change with a design? Arrays only."""
