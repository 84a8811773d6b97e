label: Sparse OFDM Demodulator
call: sparse_isac.demodulator

parameters: [waveform, max_range, backend]

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.antennas }
- label: sent
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers }
  multiplicity: ${ waveform.transmitters }
  hide: ${ not getattr(waveform, 'varies', False) }

outputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ waveform.width }
  multiplicity: ${ waveform.antennas }

documentation: |-
  Aligned samples in, the channel grid out: prefix off, FFT, and the sensing elements divided by
  what was sent. For a radio, use the Frame Aligner in its place.

  With data for pilots, a sensed payload or a scheduler, connect the mapper's
  output to `sent`.
