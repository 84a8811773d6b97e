label: Frame Aligner
category: /Radio
call: from_grc.make_aligner

parameters:
- waveform
- reception
- id: output
  label: Output
  dtype: enum
  default: grid
  options: [grid, samples]
  option_labels: [Channel grid, Samples]
  hide: part
- cpis
- id: cpis
  hide: part
- max_range
- id: live
  label: Source cannot wait
  dtype: raw
  default: None
  options: [None, 'True', 'False']
  option_labels: [If it is a USRP, 'Yes', 'No']
  hide: part
- backend

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.antennas }
- domain: message
  id: async_msgs
  optional: true
- domain: message
  id: sent
  optional: ${ not getattr(waveform, 'varies', False) }
  hide: ${ not getattr(waveform, 'varies', False) }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ waveform.width if output == 'grid' else 1 }
  multiplicity: ${ waveform.antennas if output == 'grid' else 1 }
- domain: message
  id: status
  optional: true
- domain: message
  id: clock
  optional: true

asserts:
- ${ max_range_m == 0 or output == 'grid' }

documentation: |-
  The receiver. It finds each CPI in a radio's stream, and follows the carrier and the clock from
  the reference path, which is the earliest steady one. It cancels the radio's distortion and
  still echoes beyond the prefix. Damaged symbols and subcarriers become holes, and a CPI with less
  than half left is dropped. It uses rx_time tags if there are any.

  The output is the channel grid; or each CPI's samples, for the Payload Demapper. `sparse-isac
  calibrate` makes the calibration file; without one, range zero is the reference path. A
  recording brings its own.

  If the waveform differs in each CPI, connect the mapper's `sent`. `status` gives the lock, its
  counts, and the cause when there is no lock.

  Behind a source that cannot wait, it skips the CPIs that a slow estimator has no room for.
