id: sparse_isac_demapper
label: Payload Demapper
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: group_symbols
  label: Symbols per fit
  dtype: real
  default: '16'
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

outputs:
- label: payload
  domain: stream
  dtype: complex

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ waveform.payload and not str(waveform.pilots) == 'data' }
- ${ group_symbols == int(group_symbols) and group_symbols >= 1 }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.Demapper(${waveform}, ${group_symbols}, '${backend}')

documentation: |-
  Aligned samples in, the payload elements out, equalised from the sensing pilots and ready for
  a Constellation Decoder.

  The channel is fitted once for each group of sensing symbols, for paths inside the prefix. Its
  phase is followed from symbol to symbol.

file_format: 1
