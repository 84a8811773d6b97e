"""From a radio's samples to frames: a file for each stage, and calibration."""
