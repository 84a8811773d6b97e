label: Web Radar Display
call: sparse_isac.web_display

parameters:
- waveform
- grid_in
- id: port
  label: Port
  dtype: int
  default: '8080'
- id: address
  label: Listen on
  dtype: string
  default: 127.0.0.1
- id: title
  label: Title
  dtype: string
  default: ''
  hide: part
- view
- id: track_id
  label: 'Spectrogram of track (0: strongest)'
  dtype: int
  default: '0'
  hide: part
  live: true

asserts:
- ${ 0 <= port <= 65535 and track_id >= 0 }

documentation: |-
  Serves a read-only web page with the range-Doppler map, a table of targets, and the radio's
  lock and drops. It needs no Qt and no screen, and prints the page's address.

  Connect the channel grid, an estimator's `detections` and, with a radio, the aligner's
  `status`. A tracker's `tracks` add the view from above, and micro-Doppler.

  127.0.0.1 is for this computer and SSH tunnels alone. With 0.0.0.0, anyone who can reach the
  computer can look.
