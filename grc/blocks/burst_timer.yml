label: Burst Timer
category: /Radio
call: sparse_isac.burst_timer

parameters:
- waveform
- id: timed
  label: Timestamps
  dtype: bool
  default: 'True'

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.transmitters }
- domain: message
  id: clock
  optional: ${ not timed }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.transmitters }
- domain: message
  id: async_msgs
  optional: true

documentation: |-
  Sends each CPI, stamped with its number, with a short gap of zeros before the next. The stream
  is continuous, so the amplifier stays on.

  With timestamps (USRP), it begins with tx_sob and tx_time. Only after a late burst or an
  underflow does it end with tx_eob, and begin again on the same schedule. Connect the Frame
  Aligner's `clock` to this block, and the `async_msgs` of this block and of the USRP Sink to the
  aligner. Leave the sink's length tag name empty. A Soapy sink ignores timestamps, a Lime's too.
