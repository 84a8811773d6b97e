id: sparse_isac_frame_aligner
label: Frame Aligner
category: '[Sparse ISAC]/Radio'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: calibration
  label: Calibration file
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: bursts
  label: From a burst timer
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: remote
  label: Another radio sends
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: output
  label: Output
  dtype: enum
  default: grid
  options: [grid, samples]
  option_labels: [Channel grid, Samples]
  hide: part
- id: cpis
  label: 'CPIs (0: endless)'
  dtype: real
  default: '0'
  hide: part
- id: max_range_m
  label: 'Max range (m; 0: off)'
  dtype: real
  default: '0'
  hide: ${ 'none' if max_range_m else 'part' }
- id: backend
  label: Backend
  dtype: enum
  default: cpp
  options: [cpp, numpy]
  option_labels: [C++, NumPy]
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: sent
  optional: ${ not getattr(waveform, 'varies', False) }
  hide: ${ not getattr(waveform, 'varies', False) }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ waveform.width if output == 'grid' else 1 }
- domain: message
  id: status
  optional: true
- domain: message
  id: clock
  optional: true

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ max_range_m == 0 or (max_range_m > 0 and output == 'grid') }
- ${ cpis == int(cpis) and cpis >= 0 }
- ${ not calibration or sparse_isac.load_calibration(calibration).response_for(waveform.numerology,
  waveform.columns).size > 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.FrameAligner(
        ${waveform},
        sparse_isac.load_calibration(${calibration}) if ${calibration} else None,
        bursts=${bursts}, output='${output}', cpis=${cpis}, backend='${backend}', remote=${remote},
        max_range_m=${max_range_m})

documentation: |-
  The receiver. It finds each CPI in a radio's stream, and follows the carrier and the clock from
  the reference path, which is the earliest steady one. It cancels the radio's distortion and
  still echoes beyond the prefix. Damaged symbols and subcarriers become holes, and a CPI with less
  than half left is dropped. It uses rx_time tags if there are any.

  The output is the channel grid; or each CPI's samples, for the Payload Demapper. `sparse-isac
  calibrate` makes the calibration file; without one, range zero is the reference path. A
  recording brings its own.

  If the waveform differs in each CPI, connect the mapper's `sent`. `status` gives the lock, its
  counts, and the cause when there is no lock.

  A max range looks beyond the cyclic prefix, as far as 8 symbols, in range gates. The estimator
  blocks follow by themselves.

file_format: 1
