id: sparse_isac_emulated_radio
label: Emulated Radio
category: '[Sparse ISAC]/Radio'
flags: [python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: ranges_m
  label: Ranges (m)
  dtype: real_vector
  default: '[40]'
- id: velocities_mps
  label: Velocities (m/s)
  dtype: real_vector
  default: '[10]'
- id: strength
  label: Strength by
  dtype: enum
  default: snr
  options: [snr, rcs]
  option_labels: [SNR, RCS]
  hide: part
- id: snrs_db
  label: SNRs (dB)
  dtype: real_vector
  default: '[-10]'
  hide: ${ 'none' if strength == 'snr' else 'all' }
- id: rcs_m2
  label: RCS (m^2)
  dtype: real_vector
  default: '[1]'
  hide: ${ 'none' if strength == 'rcs' else 'all' }
- id: hold_range
  label: Hold ranges
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: part
- id: timestamps
  label: Timestamps
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: paced
  label: At most real time
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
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
- id: tx_power_w
  label: TX power (W)
  category: Link
  dtype: real
  default: '0.1'
  hide: ${ 'part' if strength == 'rcs' else 'all' }
- id: tx_gain_db
  label: TX antenna gain (dB)
  category: Link
  dtype: real
  default: '20'
  hide: ${ 'part' if strength == 'rcs' else 'all' }
- id: rx_gain_db
  label: RX antenna gain (dB)
  category: Link
  dtype: real
  default: '20'
  hide: ${ 'part' if strength == 'rcs' else 'all' }
- id: noise_figure_db
  label: Noise figure (dB)
  category: Link
  dtype: real
  default: '10'
  hide: ${ 'part' if strength == 'rcs' else 'all' }

inputs:
- label: tx
  domain: stream
  dtype: complex
- domain: message
  id: targets
  optional: true

outputs:
- label: rx
  domain: stream
  dtype: complex
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ len(ranges_m) == len(velocities_mps) == len(rcs_m2 if strength == 'rcs' else snrs_db) }
- ${ all(map(sparse_isac.Target, ranges_m, velocities_mps, *([[None] * len(rcs_m2), rcs_m2] if strength
  == 'rcs' else [snrs_db]))) }
- ${ bool(sparse_isac.Link(tx_power_w, tx_gain_db, rx_gain_db, noise_figure_db)) }
- ${ seed == int(seed) and seed >= 0 }
- ${ -200 <= leakage_db <= 200 }
- ${ 2 <= delay_samples <= 50000 }
- ${ 0 <= droop_db <= 20 }
- ${ -1 <= dc_offset <= 1 }
- ${ -120 <= level_dbfs <= 40 }
- ${ all(isinstance(fault, sparse_isac.Fault) for fault in faults) }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.EmulatedRadio(
        ${waveform},
        list(map(sparse_isac.Target, ${ranges_m}, ${velocities_mps}, ${'[None] * len(%s), %s' % (rcs_m2, rcs_m2) if strength == 'rcs' else snrs_db})),
        timestamps=${timestamps}, delay_samples=${delay_samples}, leakage_db=${leakage_db},
        droop_db=${droop_db}, dc_offset=${dc_offset}, level_dbfs=${level_dbfs}, faults=${faults},
        link=sparse_isac.Link(${tx_power_w}, ${tx_gain_db}, ${rx_gain_db}, ${noise_figure_db}),
        hold_range=${hold_range}, paced=${paced}, seed=${seed})
  callbacks:
  - set_targets(list(map(sparse_isac.Target, ${ranges_m}, ${velocities_mps}, ${'[None] * len(%s), %s'
    % (rcs_m2, rcs_m2) if strength == 'rcs' else snrs_db})))

documentation: |-
  Stands in for a USRP Sink and Source, with their tags and async messages, around the target
  channel.

  Faults is a list such as [sparse_isac.Fault('overflow', 1.0, 0.05)]: overflow, underflow or
  late, then when and for how long, in seconds.

  SNR is per sensing element, and positive velocity is approaching. Targets move unless their
  ranges are held. A change of the lists, or a message on `targets` (a dict of range_m,
  velocity_mps and snr_db or rcs_m2, or a vector of such dicts), takes effect at the next CPI.

file_format: 1
