id: sparse_isac_recording_source
label: SigMF Radar Source
category: '[Sparse ISAC]/Radio'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: path
  label: File
  dtype: file_open
  default: capture.sigmf-meta

outputs:
- label: out
  domain: stream
  dtype: complex
- domain: message
  id: sent
  optional: ${ True }
  hide: ${ not getattr(waveform, 'varies', False) }

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.RecordingSource(${path}, ${waveform})

documentation: |-
  Plays a recording once, with its rx_time tags and its calibration, for the Frame Aligner. One that
  was made with another waveform is refused. If the waveform differs in each CPI, connect `sent` to
  the aligner's.

file_format: 1
