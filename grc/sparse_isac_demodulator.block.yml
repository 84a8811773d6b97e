id: sparse_isac_demodulator
label: Sparse OFDM Demodulator
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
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
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers }
  hide: ${ not getattr(waveform, 'varies', False) }

outputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ waveform.width }

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ max_range_m >= 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.Demodulator(${waveform}, '${backend}', max_range_m=${max_range_m})

documentation: |-
  Aligned samples in, the channel grid out: prefix off, FFT, and the sensing elements divided by
  what was sent. For a radio, use the Frame Aligner in its place.

  With data for pilots, a sensed payload or a scheduler, connect the mapper's
  output to `sent`.

  A max range looks beyond the cyclic prefix, as far as 8 symbols, in range gates. The estimator
  blocks follow by themselves.

file_format: 1
