label: Micro-Doppler
call: sparse_isac.micro_doppler

parameters:
- waveform
- grid_in
- id: track_id
  label: 'Track (0: strongest)'
  dtype: real
  default: '0'
  live: true
- id: gate_m
  label: Fixed range (m)
  dtype: raw
  default: None
  live: true
- id: window_s
  label: 'Window (s, 0: auto)'
  dtype: real
  default: '0'
  hide: part
- id: max_speed_mps
  label: 'Speed to (m/s, 0: auto)'
  dtype: real
  default: '0'
  hide: part
- id: remove_static
  label: Remove static
  dtype: bool
  default: 'True'
  hide: part
  live: true

inputs:
- domain: message
  id: tracks
  optional: ${ gate_m is not None }

outputs:
- label: power
  domain: stream
  dtype: float
  vlen: 512

asserts:
- ${ track_id == int(track_id) and track_id >= 0 }
- ${ window_s >= 0 and max_speed_mps >= 0 }

documentation: |-
  Velocity against time for one track, or for a fixed range, without a break between CPIs. Each
  item is a spectrum of 512 linear powers, with velocity rising and zero in the middle. A
  `spectrogram` tag gives its time and its axes.
