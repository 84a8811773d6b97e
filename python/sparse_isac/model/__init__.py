"""Values and theory: numerology, allocations, waveforms, targets and bounds."""
