label: Detection Log
call: sparse_isac.detection_log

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

documentation: |-
  Writes a line of JSON per CPI (.jsonl), or a row per target (.csv). Several estimators may
  share one log.
