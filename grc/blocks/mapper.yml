label: Sparse OFDM Mapper
call: sparse_isac.mapper

parameters:
- waveform
- cpis
- id: load
  label: Traffic load
  dtype: raw
  default: None
  hide: ${ 'none' if getattr(waveform, 'scheduler', None) else 'all' }
  live: true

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
  multiplicity: ${ waveform.transmitters }
- domain: message
  id: sent
  optional: ${ True }
  hide: ${ not getattr(waveform, 'varies', False) }

asserts:
- ${ load is None or (waveform.scheduler is not None and 0 <= load <= 1) }

documentation: |-
  Puts pilots on the sensing elements, and the payload or silence on the others.

  Inputs, each only if the waveform has it: sensing data, then the payload. Output: one symbol
  per item, lowest frequency first, with a cpi_start tag. When an input ends, its last CPI is
  filled up and the block ends.

  With a scheduler in the waveform, the traffic load (0 to 1, or None for the waveform's own) can
  follow a slider. `allocation` takes a dict or a pair of `load`, a dict of the arguments of
  sparse_isac.allocate, or a vector of subcarrier indices. A change holds from the next CPI.

  `sent` gives each CPI of a waveform that varies to the Frame Aligner and the recorder.
