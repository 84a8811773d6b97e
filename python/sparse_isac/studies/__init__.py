"""Allocation reports, Monte Carlo sweeps, and the paper's figures."""
