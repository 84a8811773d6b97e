label: SigMF Radar Source
category: /Radio
call: sparse_isac.recording_source

parameters:
- waveform
- id: path
  label: File
  dtype: file_open
  default: capture.sigmf-meta

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.antennas }
- domain: message
  id: sent
  optional: ${ True }
  hide: ${ not getattr(waveform, 'varies', False) }

asserts:
- ${ len(path) > 0 }

documentation: |-
  Plays a recording once, with its rx_time tags and its calibration, for the Frame Aligner. One that
  was made with another waveform is refused. If the waveform differs in each CPI, connect `sent` to
  the aligner's.
