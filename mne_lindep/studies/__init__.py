"""What differs between conditions or people (private)."""
