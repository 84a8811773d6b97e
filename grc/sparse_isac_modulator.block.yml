id: sparse_isac_modulator
label: Sparse OFDM Modulator
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: backend
  label: Backend
  dtype: enum
  default: cpp
  options: [cpp, numpy]
  option_labels: [C++, NumPy]
  hide: part

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers }

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.Modulator(${waveform}, '${backend}')

documentation: |-
  Symbols in, samples with a cyclic prefix out, at the waveform's back-off. The cpi_start tag
  moves to the CPI's first sample.

file_format: 1
