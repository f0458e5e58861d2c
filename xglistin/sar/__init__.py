"""From raw echoes to focused images."""
