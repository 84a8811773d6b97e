"""Range gates, for echoes beyond the cyclic prefix."""
