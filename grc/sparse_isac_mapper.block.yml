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
- id: load
  label: Traffic load
  dtype: raw
  default: None
  hide: ${ 'none' if getattr(waveform, 'scheduler', None) else 'all' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ max((str(waveform.pilots) == 'data') + waveform.payload, 1) }
  hide: ${ not hasattr(waveform, 'payload') or not (str(waveform.pilots) == 'data' or waveform.payload)
    }
- domain: message
  id: allocation
  optional: true
  hide: ${ not getattr(waveform, 'scheduler', None) }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers }
- domain: message
  id: sent
  optional: ${ True }
  hide: ${ not getattr(waveform, 'varies', False) }

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ cpis == int(cpis) and cpis >= 0 }
- ${ load is None or (waveform.scheduler is not None and 0 <= load <= 1) }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.Mapper(${waveform}, ${cpis}, load=${load})
  callbacks:
  - set_load(${load})

documentation: |-
  Puts pilots on the sensing elements, and the payload or silence on the others.

  Inputs, each only if the waveform has it: sensing data, then the payload. Output: one symbol
  per item, lowest frequency first, with a cpi_start tag. When an input ends, its last CPI is
  filled up and the block ends.

  With a scheduler in the waveform, the traffic load (0 to 1, or None for the waveform's own) can
  follow a slider. `allocation` takes a dict or a pair of `load`, a dict of the arguments of
  sparse_isac.allocate, or a vector of subcarrier indices. A change holds from the next CPI.

  `sent` gives each CPI of a waveform that varies to the Frame Aligner and the recorder.

file_format: 1
