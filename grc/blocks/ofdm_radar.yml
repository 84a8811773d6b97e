label: OFDM Radar
call: from_grc.make_radar

parameters:
- waveform
- id: method
  label: Method
  dtype: enum
  default: refined
  options: [refined, zero-fill, autocorrelation]
  option_labels: [Refined, Zero-fill, Autocorrelation]
- id: source
  label: Samples from
  dtype: enum
  default: channel
  options: [channel, radio]
  option_labels: [A channel, A radio]
- detection
- fastest
- id: track
  label: Track
  dtype: bool
  default: 'False'
  hide: part
- id: grid_output
  label: Grid output
  dtype: bool
  default: 'False'
  hide: part
- calibration
- max_range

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
  hide: ${ source == 'radio' or not getattr(waveform, 'varies', False) }
- domain: message
  id: async_msgs
  optional: true
  hide: ${ source != 'radio' }
- domain: message
  id: sent
  optional: true
  hide: ${ source != 'radio' or not getattr(waveform, 'varies', False) }

outputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ waveform.width }
  multiplicity: ${ waveform.antennas }
  hide: ${ not grid_output }
- domain: message
  id: detections
  optional: true
- domain: message
  id: status
  optional: true
  hide: ${ source != 'radio' }
- domain: message
  id: clock
  optional: true
  hide: ${ source != 'radio' }

asserts:
- ${ source == 'radio' or not calibration }

documentation: |-
  The whole receiver: samples in, detections out. From a channel, the stream begins with a CPI. From
  a radio, it went through a Burst Timer, and the Frame Aligner's ports are there too. The grid
  output is for the Radar Display.
