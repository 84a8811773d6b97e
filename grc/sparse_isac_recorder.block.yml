id: sparse_isac_recorder
label: SigMF Radar Recorder
category: '[Sparse ISAC]/Radio'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: path
  label: Name
  dtype: file_save
  default: capture
- id: calibration
  label: Calibration file
  dtype: file_open
  default: ''
  hide: ${ 'none' if calibration else 'part' }
- id: bursts
  label: From a burst timer
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: remote
  label: Another radio sends
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: sent
  optional: ${ True }
  hide: ${ not getattr(waveform, 'varies', False) }

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ len(path) > 0 }
- ${ not calibration or sparse_isac.load_calibration(calibration).response_for(waveform.numerology,
  waveform.columns).size > 0 }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.Recorder(
        ${path}, ${waveform},
        sparse_isac.load_calibration(${calibration}) if ${calibration} else None,
        bursts=${bursts}, overwrite=${overwrite}, remote=${remote})

documentation: |-
  Writes received samples to NAME.sigmf-data, and the waveform, the calibration and each gap to
  NAME.sigmf-meta. `sparse-isac replay` then needs nothing else. If the waveform differs in each
  CPI, connect the mapper's `sent`, which goes to NAME.sent.

file_format: 1
