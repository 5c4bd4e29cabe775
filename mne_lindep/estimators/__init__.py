"""How each measure is computed: one class a method (private)."""
