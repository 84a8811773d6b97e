label: Emulated Radio
category: /Radio
flags: [throttle]
call: from_grc.make_radio

parameters:
- waveform
- targets
- id: timestamps
  label: Timestamps
  dtype: raw
  default: 'True'
  options: ['True', 'False', '"receive"']
  option_labels: ['Yes', 'No', Receive only]
- id: paced
  label: At most real time
  dtype: bool
  default: 'True'
  hide: part
- id: waits
  label: Clock waits
  dtype: bool
  default: 'True'
  hide: part
- id: buffer_s
  label: Transport buffer (s)
  dtype: real
  default: '0.017'
  hide: ${ 'all' if waits else 'part' }
- id: model
  label: Model
  category: Flaws
  dtype: enum
  default: custom
  options: [custom, b210, x310, n320, x410, pluto, lime]
  option_labels: [Custom, B210, X310, N320, X410, Pluto, Lime]
  hide: ${ 'part' if model == 'custom' else 'none' }
- id: phase_noise_deg
  label: Phase noise (deg RMS)
  category: Flaws
  dtype: real
  default: '0'
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: phase_noise_hz
  label: Loop bandwidth (Hz)
  category: Flaws
  dtype: real
  default: 100e3
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: tx_image_dbc
  label: TX image (dBc)
  category: Flaws
  dtype: raw
  default: None
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: rx_image_dbc
  label: RX image (dBc)
  category: Flaws
  dtype: raw
  default: None
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: lo_leakage_dbc
  label: LO leakage (dBc)
  category: Flaws
  dtype: raw
  default: None
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: evm_db
  label: Amplifier EVM (dB)
  category: Flaws
  dtype: raw
  default: None
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: turn_on_s
  label: Turn-on time (s)
  category: Flaws
  dtype: real
  default: '0'
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: bits
  label: Converter bits
  category: Flaws
  dtype: raw
  default: None
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: offset_hz
  label: Carrier offset (Hz)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: clock_ppm
  label: Receiver clock (ppm)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: spur_db
  label: Spur (dB)
  category: Flaws
  dtype: raw
  default: None
  hide: part
- id: spur_hz
  label: Spur offset (Hz)
  category: Flaws
  dtype: raw
  default: None
  hide: part
- id: stale_s
  label: Stale first time (s)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: delay_samples
  label: Delay (samples)
  category: Flaws
  dtype: real
  default: '165.4'
- id: leakage_db
  label: Leakage SNR (dB)
  category: Flaws
  dtype: real
  default: '30'
  live: true
- id: droop_db
  label: Droop (dB)
  category: Flaws
  dtype: real
  default: '2'
  hide: part
- id: dc_offset
  label: DC offset
  category: Flaws
  dtype: real
  default: '0.01'
  hide: part
- id: level_dbfs
  label: Level (dBFS)
  category: Flaws
  dtype: real
  default: '-20'
  hide: part
- id: faults
  label: Faults
  category: Flaws
  dtype: raw
  default: '[]'
  hide: part
- id: room
  label: Still echoes
  category: Room
  dtype: real
  default: '0'
  hide: part
- id: room_db
  label: Strongest echo SNR (dB)
  category: Room
  dtype: real
  default: '20'
  hide: part
- id: swaying
  label: Swaying echoes
  category: Room
  dtype: real
  default: '0'
  hide: part
- id: interference_db
  label: Interference (dB)
  category: Room
  dtype: raw
  default: None
  hide: part
- id: interference_share
  label: Interference share
  category: Room
  dtype: real
  default: '0.05'
  hide: part
- id: interference_s
  label: Packet length (s)
  category: Room
  dtype: real
  default: 200e-6
  hide: part
- id: channel_gain_db
  label: Channel gains within (dB)
  dtype: real
  default: '0'
  category: Flaws
  hide: ${ 'part' if model == 'custom' else 'all' }
- id: leakage_deg
  label: Leakage angle (deg)
  dtype: real
  default: '0'
  category: Flaws
  hide: part
- id: stays_late
  label: Stays late
  dtype: bool
  default: 'False'
  category: Flaws
  hide: ${ 'part' if model == 'custom' else 'all' }

inputs:
- label: tx
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.transmitters }
- domain: message
  id: targets
  optional: true

outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ waveform.antennas }
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ 2 <= delay_samples <= 50000 }
- ${ 0 <= droop_db <= 20 }
- ${ -1 <= dc_offset <= 1 }
- ${ -120 <= level_dbfs <= 40 }
- ${ all(isinstance(fault, sparse_isac.Fault) for fault in faults) }
- ${ timestamps in (True, False, 'receive') }
- ${ 1e-4 <= buffer_s <= 10 }
- ${ 0 <= stale_s <= 100 }
- ${ model != 'custom' or bool(sparse_isac.Flaws( phase_noise_deg=phase_noise_deg, phase_noise_hz=phase_noise_hz,
  tx_image_dbc=tx_image_dbc, rx_image_dbc=rx_image_dbc, lo_leakage_dbc=lo_leakage_dbc, evm_db=evm_db,
  turn_on_s=turn_on_s, bits=bits)) }
- ${ bool(sparse_isac.Flaws( offset_hz=offset_hz, clock_ppm=clock_ppm, spur_db=spur_db, spur_hz=spur_hz,
  room=room, room_db=room_db, swaying=swaying, interference_db=interference_db, interference_share=interference_share,
  interference_s=interference_s, channel_gain_db=channel_gain_db, leakage_deg=leakage_deg,
  stays_late=stays_late)) }

documentation: |-
  Stands in for a USRP Sink and Source, with their tags and async messages, around the target
  channel.

  Model brings that radio's phase noise, images, LO leakage, EVM, turn-on time, bits and channel
  gains; Custom lets you set them. None turns a level off. For a Pluto also set Timestamps to No, and for a Lime
  to Receive only; the Burst Timer's Timestamps is then No. A positive receiver clock is fast, and
  moves both the sample clock and the carrier. Interference is in dB over the noise, and the spur
  in dB over the noise of one element.

  A clock that does not wait follows the wall clock. It overflows when its output stays full for
  longer than the transport buffer, and underflows when its input is late.

  Faults is a list such as [sparse_isac.Fault('overflow', 1.0, 0.05)]: overflow, underflow or
  late, then when and for how long, in seconds.
