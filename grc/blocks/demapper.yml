label: Payload Demapper
call: sparse_isac.demapper

parameters:
- waveform
- id: group_symbols
  label: Symbols per fit
  dtype: real
  default: '16'
- backend

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: payload
  domain: stream
  dtype: complex

asserts:
- ${ waveform.payload and not str(waveform.pilots) == 'data' }
- ${ group_symbols == int(group_symbols) and group_symbols >= 1 }

documentation: |-
  Aligned samples in, the payload elements out, equalised from the sensing pilots and ready for
  a Constellation Decoder.

  The channel is fitted once for each group of sensing symbols, for paths inside the prefix. Its
  phase is followed from symbol to symbol.
