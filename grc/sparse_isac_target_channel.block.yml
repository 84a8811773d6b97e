id: sparse_isac_target_channel
label: Target Channel
category: '[Sparse ISAC]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: mode
  label: Mode
  dtype: enum
  default: samples
  options: [samples, grid]
  option_labels: [On samples, On the grid]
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
- id: noise
  label: Noise
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: leakage
  label: Leakage
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: leakage_db
  label: Leakage SNR (dB)
  dtype: real
  default: '30'
  hide: ${ 'none' if leakage else 'all' }
- id: backend
  label: Backend
  dtype: enum
  default: cpp
  options: [cpp, numpy]
  option_labels: [C++, NumPy]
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
- label: in
  domain: stream
  dtype: complex
  vlen: ${ waveform.numerology.subcarriers if mode == 'grid' else 1 }
- domain: message
  id: targets
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ waveform.width if mode == 'grid' else 1 }

asserts:
- ${ isinstance(waveform, sparse_isac.Waveform) }
- ${ len(ranges_m) == len(velocities_mps) == len(rcs_m2 if strength == 'rcs' else snrs_db) }
- ${ all(map(sparse_isac.Target, ranges_m, velocities_mps, *([[None] * len(rcs_m2), rcs_m2] if strength
  == 'rcs' else [snrs_db]))) }
- ${ bool(sparse_isac.Link(tx_power_w, tx_gain_db, rx_gain_db, noise_figure_db)) }
- ${ seed == int(seed) and seed >= 0 }
- ${ -200 <= leakage_db <= 200 }

templates:
  imports: from gnuradio import sparse_isac
  make: |-
    sparse_isac.TargetChannel(
        ${waveform},
        list(map(sparse_isac.Target, ${ranges_m}, ${velocities_mps}, ${'[None] * len(%s), %s' % (rcs_m2, rcs_m2) if strength == 'rcs' else snrs_db})),
        '${mode}',
        link=sparse_isac.Link(${tx_power_w}, ${tx_gain_db}, ${rx_gain_db}, ${noise_figure_db}),
        leakage_db=${leakage_db} if ${leakage} else None,
        noise=${noise}, hold_range=${hold_range}, seed=${seed}, backend='${backend}')
  callbacks:
  - set_targets(list(map(sparse_isac.Target, ${ranges_m}, ${velocities_mps}, ${'[None] * len(%s), %s'
    % (rcs_m2, rcs_m2) if strength == 'rcs' else snrs_db})))

documentation: |-
  Echoes of point targets, leakage at 0 m, and noise.

  On samples it takes any stream, and applies fractional delay and Doppler on every sample. On
  the grid it takes the mapper's symbols and gives the channel grid of the paper's model.

  SNR is per sensing element, and positive velocity is approaching. Targets move unless their
  ranges are held. A change of the lists, or a message on `targets` (a dict of range_m,
  velocity_mps and snr_db or rcs_m2, or a vector of such dicts), takes effect at the next CPI.

file_format: 1
