"""Result containers and their files (private)."""
