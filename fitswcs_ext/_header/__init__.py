"""From header cards to descriptions and back."""
