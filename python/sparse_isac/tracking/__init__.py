"""What follows targets from CPI to CPI: tracks, and micro-Doppler."""
