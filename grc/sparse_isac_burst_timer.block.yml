id: sparse_isac_burst_timer
label: Burst Timer
category: '[Sparse ISAC]/Radio'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: timed
  label: Timestamps
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: clock
  optional: ${ not timed }

outputs:
- label: out
  domain: stream
  dtype: complex
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.BurstTimer(${waveform}, ${timed})

documentation: |-
  Makes a burst of each CPI, stamped with its number, with a short gap before the next.

  With timestamps (USRP), bursts carry tx_sob, tx_time and tx_eob. Connect the Frame Aligner's
  `clock` to this block, and this block's `async_msgs` to the aligner. Leave the USRP Sink's
  length tag name empty. Without timestamps (Soapy), the stream is continuous.

file_format: 1
