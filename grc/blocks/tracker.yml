label: Radar Tracker
call: sparse_isac.tracker

parameters:
- id: confirm_hits
  label: Hits to confirm
  dtype: real
  default: '3'
  live: true
- id: coast_s
  label: Coast for (s)
  dtype: real
  default: '0.5'
  live: true
- id: extent_m
  label: Assumed length (m)
  dtype: real
  default: '5'
  live: true

inputs:
- domain: message
  id: detections

outputs:
- domain: message
  id: tracks
  optional: true

asserts:
- ${ confirm_hits == int(confirm_hits) and 1 <= confirm_hits <= 1000 }
- ${ coast_s >= 0 and extent_m >= 0 }

documentation: |-
  Follows targets from CPI to CPI, with a Kalman filter and a steady id for each. It passes each
  message on, with the confirmed tracks added under `tracks`. Detections that may be parts of one
  target give one track; their extents say how far it reaches. The assumed length is for a vehicle
  whose detections have none, and 0 tracks every detection.
