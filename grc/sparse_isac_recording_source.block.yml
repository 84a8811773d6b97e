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

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.RecordingSource(${path}, ${waveform})

documentation: |-
  Plays a recording once, with its rx_time tags, for the Frame Aligner. One that was made with
  another waveform is refused.

file_format: 1
