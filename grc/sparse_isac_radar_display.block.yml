id: sparse_isac_radar_display
label: QT GUI Radar Display
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: max_range_m
  label: 'Range to (m, 0: auto)'
  dtype: real
  default: '0'
  hide: part
- id: max_speed_mps
  label: 'Speed to (m/s, 0: auto)'
  dtype: real
  default: '0'
  hide: part
- id: dynamic_range_db
  label: Dynamic range (dB)
  dtype: real
  default: '60'
  hide: part
- id: remove_static
  label: Remove static
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: remove_leakage
  label: Remove leakage
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ waveform.width }
- domain: message
  id: detections
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ max_range_m >= 0 and max_speed_mps >= 0 }
- ${ 10 <= dynamic_range_db <= 200 }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.RadarDisplay(
        ${waveform}, max_range_m=${max_range_m}, max_speed_mps=${max_speed_mps},
        dynamic_range_db=${dynamic_range_db}, remove_static=${remove_static},
        remove_leakage=${remove_leakage})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  The range-Doppler map with the detections marked, the range profile, a table of targets, and
  the radio's lock and drops.

  Connect the channel grid, an estimator's `detections` and, with a radio, the aligner's
  `status`. It draws up to ten times a second and lets the CPIs between go by. The map is the
  zero-filled periodogram.

file_format: 1
