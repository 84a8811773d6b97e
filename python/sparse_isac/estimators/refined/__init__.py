"""The refined method: successive cancellation with a joint fit."""
