"""Every Matplotlib picture."""
