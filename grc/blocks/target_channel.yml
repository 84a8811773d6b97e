label: Target Channel
call: from_grc.make_channel

parameters:
- waveform
- id: mode
  label: Mode
  dtype: enum
  default: samples
  options: [samples, grid]
  option_labels: [On samples, On the grid]
- targets
- id: noise
  label: Noise
  dtype: bool
  default: 'True'
  hide: part
  live: true
- id: leakage
  label: Leakage
  dtype: bool
  default: 'False'
  hide: part
  live: set_leakage_db(${leakage_db} if ${leakage} else None)
- id: leakage_db
  label: Leakage SNR (dB)
  dtype: real
  default: '30'
  hide: ${ 'none' if leakage else 'all' }
  live: set_leakage_db(${leakage_db} if ${leakage} else None)
- backend

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.transmitters }
  vlen: ${ waveform.numerology.subcarriers if mode == 'grid' else 1 }
- domain: message
  id: targets
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ waveform.width if mode == 'grid' else 1 }
  multiplicity: ${ waveform.antennas }

documentation: |-
  Echoes of points and bodies, leakage at 0 m, and noise.

  On samples it takes any stream, and applies fractional delay and Doppler on every sample. On
  the grid it takes the mapper's symbols and gives the channel grid of the paper's model.
