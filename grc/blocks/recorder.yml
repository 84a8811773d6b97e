label: SigMF Radar Recorder
category: /Radio
call: from_grc.make_recorder

parameters:
- waveform
- id: path
  label: Name
  dtype: file_save
  default: capture
- reception
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'

inputs:
- label: in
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
  Writes received samples to NAME.sigmf-data, and the waveform, the calibration and each gap to
  NAME.sigmf-meta. `sparse-isac replay` then needs nothing else. If the waveform differs in each
  CPI, connect the mapper's `sent`, which goes to NAME.sent.
