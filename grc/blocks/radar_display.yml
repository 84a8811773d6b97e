label: QT GUI Radar Display
call: sparse_isac.radar_display

parameters:
- waveform
- grid_in
- id: max_range_m
  label: 'Range to (m, 0: auto)'
  dtype: real
  default: '0'
  hide: part
  live: true
- id: max_speed_mps
  label: 'Speed to (m/s, 0: auto)'
  dtype: real
  default: '0'
  hide: part
  live: true
- id: dynamic_range_db
  label: Dynamic range (dB)
  dtype: real
  default: '60'
  hide: part
  live: true
- clutter
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- domain: message
  id: detections
  optional: true
- domain: message
  id: status
  optional: true
- domain: message
  id: tracks
  optional: true

asserts:
- ${ max_range_m >= 0 and max_speed_mps >= 0 }
- ${ 10 <= dynamic_range_db <= 200 }

documentation: |-
  The range-Doppler map with the detections marked, the range profile, a table of targets, and
  the radio's lock and drops.

  Connect the channel grid, an estimator's `detections` and, with a radio, the aligner's
  `status`. It draws up to ten times a second and lets the CPIs between go by. The map is the
  zero-filled periodogram.

  A tracker's `tracks` add a plan view, and the spectrogram of the track that is chosen.
then: |2-

  ${gui_hint() % ('self.%s.widget' % id)}
