"""How each measure is computed: one class per method (private)."""
