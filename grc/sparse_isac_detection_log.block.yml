id: sparse_isac_detection_log
label: Detection Log
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: detections.jsonl
- id: if_exists
  label: If it exists
  dtype: enum
  default: append
  options: [append, refuse, overwrite]
  option_labels: [Append, Refuse, Overwrite]

inputs:
- domain: message
  id: detections

asserts:
- ${ path.lower().endswith(('.csv', '.jsonl', '.json', '.ndjson')) }

templates:
  imports: from gnuradio import sparse_isac
  make: sparse_isac.DetectionLog(${path}, '${if_exists}')

documentation: |-
  Writes a line of JSON per CPI (.jsonl), or a row per target (.csv). Several estimators may
  share one log.

file_format: 1
