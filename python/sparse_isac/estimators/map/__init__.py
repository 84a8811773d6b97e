"""The range-Doppler map, and the peaks in it that pass a CFAR test."""
