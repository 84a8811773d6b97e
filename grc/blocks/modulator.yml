label: Sparse OFDM Modulator
call: sparse_isac.modulator

parameters: [waveform, backend]

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers }
  multiplicity: ${ waveform.transmitters }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.transmitters }

documentation: |-
  Symbols in, samples with a cyclic prefix out, at the waveform's back-off. The cpi_start tag
  moves to the CPI's first sample.
