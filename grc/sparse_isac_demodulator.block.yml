id: sparse_isac_demodulator
label: Sparse OFDM Demodulator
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

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.Demodulator(${waveform}, '${backend}')

documentation: |-
  Aligned samples in, the channel grid out: prefix off, FFT, and the sensing elements divided by
  what was sent. For a radio, use the Frame Aligner in its place.

  With data for pilots, a sensed payload or a scheduler, connect the mapper's
  output to `sent`.

file_format: 1
