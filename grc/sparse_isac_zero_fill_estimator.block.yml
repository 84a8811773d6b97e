id: sparse_isac_zero_fill_estimator
label: Zero-Fill Estimator
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: false_alarms
  label: False alarms per CPI
  dtype: real
  default: '0.01'
- id: window
  label: Window
  dtype: enum
  default: none
  options: [none, hann, hamming, blackman]
  option_labels: [None, Hann, Hamming, Blackman]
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
- id: align
  label: Align symbols
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: max_targets
  label: Most targets
  dtype: real
  default: '32'
  hide: part
- id: output
  label: Stream out
  dtype: enum
  default: none
  options: [none, profile, map]
  option_labels: [Nothing, Range profile, Range-Doppler map]
  hide: part
- id: backend
  label: Backend
  dtype: enum
  default: cpp
  options: [cpp, numpy]
  option_labels: [C++, NumPy]
  hide: part

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ waveform.width }

outputs:
- label: out
  domain: stream
  dtype: float
  vlen: ${ waveform.range_bins }
  hide: ${ output == 'none' }
- domain: message
  id: detections
  optional: true

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ 1e-15 <= false_alarms <= 100 }
- ${ max_targets == int(max_targets) and max_targets >= 1 and max_targets <= 256 }
- ${ not remove_static or waveform.numerology.symbols > 1 }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.ZeroFillEstimator(
        ${waveform}, window='${window}', false_alarms=${false_alarms},
        remove_static=${remove_static}, remove_leakage=${remove_leakage}, max_targets=${max_targets},
        output=${None if output == 'none' else repr(str(output))}, backend='${backend}',
        align=${align})

documentation: |-
  The delay-Doppler periodogram with CFAR detection. Each peak is refined to the ML estimate. A
  target about 15 dB below another of the same speed is lost in its sidelobes.

  One message per CPI on `detections`: cpi, time_s, method, targets, unambiguous_range_m,
  unambiguous_speed_mps and truncated. A CPI with NaN or Inf is skipped.

  The profile is one item per CPI of waveform.range_bins linear powers, over the unambiguous
  range. The map is one such item per Doppler row, with velocity rising.

file_format: 1
