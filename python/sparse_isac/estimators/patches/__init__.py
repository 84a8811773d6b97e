"""The detector of the refined method: a linear fit of small patches of range and Doppler."""
