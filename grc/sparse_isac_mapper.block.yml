id: sparse_isac_mapper
label: Sparse OFDM Mapper
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: cpis
  label: 'CPIs (0: endless)'
  dtype: real
  default: '0'

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ max((str(waveform.pilots) == 'data') + waveform.payload, 1) }
  hide: ${ not hasattr(waveform, 'payload') or not (str(waveform.pilots) == 'data' or waveform.payload)
    }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers }

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ cpis == int(cpis) and cpis >= 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.Mapper(${waveform}, ${cpis})

documentation: |-
  Puts pilots on the sensing elements, and the payload or silence on the others.

  Inputs, each only if the waveform has it: sensing data, then the payload. Output: one symbol
  per item, lowest frequency first, with a cpi_start tag. When an input ends, its last CPI is
  filled up and the block ends.

file_format: 1
