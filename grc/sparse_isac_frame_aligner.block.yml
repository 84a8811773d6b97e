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
- ${ not str(waveform.pilots) == 'data' }
- ${ cpis == int(cpis) and cpis >= 0 }
- ${ not calibration or sparse_isac.load_calibration(calibration).response_for(waveform.numerology,
  waveform.columns).size > 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.FrameAligner(
        ${waveform},
        sparse_isac.load_calibration(${calibration}) if ${calibration} else None,
        bursts=${bursts}, output='${output}', cpis=${cpis}, backend='${backend}')

documentation: |-
  Finds each CPI in a radio's stream, checks it against the leakage path, and demodulates it. It
  follows rx_time tags if there are any. A damaged CPI is dropped and counted.

  The output is the channel grid with the delay, the DC offset and the calibrated response
  removed; or each good CPI's samples, for the Payload Demapper. `sparse-isac calibrate` makes
  the calibration file; without one, range zero is the leakage path.

  `status` gives locked, stalled, reported, dropped, overflows, underflows, late_bursts,
  clipped, peak, leakage_db and delay_samples.

file_format: 1
