# What several blocks have in common. expand.py explains the form.

waveform:
  parameters:
  - id: waveform
    label: Waveform
    dtype: raw
    default: waveform
  asserts:
  - ${ isinstance(waveform, sparse_isac.Waveform) }

backend:
  parameters:
  - id: backend
    label: Backend
    dtype: enum
    default: cpp
    options: [cpp, numpy]
    option_labels: [C++, NumPy]
    hide: part

cpis:
  parameters:
  - id: cpis
    label: 'CPIs (0: endless)'
    dtype: real
    default: '0'
  asserts:
  - ${ cpis == int(cpis) and cpis >= 0 }

max_range:
  parameters:
  - id: max_range_m
    label: 'Max range (m; 0: off)'
    dtype: real
    default: '0'
    hide: ${ 'none' if max_range_m else 'part' }
  asserts:
  - ${ max_range_m >= 0 }
  documentation: |-
    A max range looks beyond the cyclic prefix, as far as 8 symbols, in range gates. The estimator
    blocks follow by themselves.

calibration:
  parameters:
  - id: calibration
    label: Calibration file
    dtype: file_open
    default: ''
    hide: ${ 'none' if calibration else 'part' }
  asserts:
  - ${ not calibration or sparse_isac.load_calibration(calibration).response_for(waveform.numerology,
    waveform.columns, waveform.antennas * waveform.transmitters).size > 0 }

reception:
  parameters:
  - calibration
  - id: bursts
    label: From a burst timer
    dtype: bool
    default: 'True'
    hide: part
  - id: remote
    label: Another radio sends
    dtype: bool
    default: 'False'
    hide: part

grid_in:
  inputs:
  - label: grid
    domain: stream
    dtype: complex
    vlen: ${ waveform.width }
    multiplicity: ${ waveform.antennas }

clutter:
  parameters:
  - id: remove_static
    label: Remove static
    dtype: bool
    default: 'False'
    live: true
  - id: remove_leakage
    label: Remove leakage
    dtype: bool
    default: 'False'
    hide: part
    live: true

detection:
  parameters:
  - id: false_alarms
    label: False alarms per CPI
    dtype: real
    default: '0.01'
    live: true
  - clutter
  - id: max_targets
    label: Most targets
    dtype: real
    default: '32'
    hide: part
    live: true
  asserts:
  - ${ 1e-15 <= false_alarms <= 100 }
  - ${ max_targets == int(max_targets) and max_targets >= 1 and max_targets <= 256 }
  - ${ not remove_static or waveform.numerology.symbols > 1 }
  documentation: |-
    One message per CPI on `detections`: cpi, time_s, method, targets, unambiguous_range_m,
    unambiguous_speed_mps and truncated. A CPI with NaN or Inf is skipped.

fastest:
  parameters:
  - id: fastest_mps
    label: Fastest target (m/s)
    dtype: real
    default: '70'
    hide: part
    live: true
  asserts:
  - ${ 0 <= fastest_mps <= 1e5 }

estimator:
  parameters:
  - waveform
  - grid_in
  - detection
  - id: window
    label: Window
    dtype: string
    default: none
    options: [none, hann, hamming, blackman]
    option_labels: [None, Hann, Hamming, Blackman]
    hide: part
    live: true
  - id: align
    label: Align symbols
    dtype: bool
    default: 'False'
    hide: part
    live: true
  - id: output
    label: Stream out
    dtype: enum
    default: none
    options: [none, profile, map]
    option_labels: [Nothing, Range profile, Range-Doppler map]
    hide: part
    code: ${None if output == 'none' else repr(str(output))}
  - backend
  outputs:
  - label: out
    domain: stream
    dtype: ${ 'complex' if output == 'virtual' else 'float' }
    vlen: ${ 2 * waveform.numerology.subcarriers - 1 if output == 'virtual' else waveform.range_bins }
    hide: ${ output == 'none' }
  - domain: message
    id: detections
    optional: true
  asserts:
  - ${ str(window) in ('none', 'hann', 'hamming', 'blackman') }
  documentation: |-
    The profile is one item per CPI of waveform.range_bins linear powers, over the unambiguous
    range. A map is waveform.doppler_bins such items, with velocity rising.

targets:
  parameters:
  - id: ranges_m
    label: Ranges (m)
    dtype: real_vector
    default: '[40]'
    live: &targets set_targets(from_grc.make_targets('${strength}', ${ranges_m}, ${velocities_mps}, ${snrs_db},
      ${rcs_m2}, ${angles_deg}, ${others}, ${bodies}))
  - id: velocities_mps
    label: Velocities (m/s)
    dtype: real_vector
    default: '[10]'
    live: *targets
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
    live: *targets
  - id: rcs_m2
    label: RCS (m^2)
    dtype: real_vector
    default: '[1]'
    hide: ${ 'none' if strength == 'rcs' else 'all' }
    live: *targets
  - id: angles_deg
    label: Angles (deg)
    dtype: real_vector
    default: '[0]'
    hide: ${ 'none' if getattr(waveform, 'antennas', 1) * getattr(waveform, 'transmitters', 1) > 1 else 'part' }
    live: *targets
  - id: bodies
    label: Bodies
    dtype: string
    default: ''
    hide: ${ 'none' if bodies else 'part' }
    live: *targets
  - id: others
    label: More targets
    dtype: raw
    default: '[]'
    hide: part
    live: *targets
  - id: paths
    label: Ray tracer's paths
    dtype: file_open
    default: ''
    hide: ${ 'none' if paths else 'part' }
  - id: hold_range
    label: Hold ranges
    dtype: bool
    default: 'False'
    hide: part
    live: true
  - id: seed
    label: Seed
    dtype: real
    default: '0'
    hide: part
  - id: tx_power_w
    label: TX power (W)
    category: Link
    dtype: real
    default: '0.1'
    hide: ${ 'part' if strength == 'rcs' else 'all' }
    live: &link set_link(sparse_isac.Link(${tx_power_w}, ${tx_gain_db}, ${rx_gain_db}, ${noise_figure_db}))
  - id: tx_gain_db
    label: TX antenna gain (dB)
    category: Link
    dtype: real
    default: '20'
    hide: ${ 'part' if strength == 'rcs' else 'all' }
    live: *link
  - id: rx_gain_db
    label: RX antenna gain (dB)
    category: Link
    dtype: real
    default: '20'
    hide: ${ 'part' if strength == 'rcs' else 'all' }
    live: *link
  - id: noise_figure_db
    label: Noise figure (dB)
    category: Link
    dtype: real
    default: '10'
    hide: ${ 'part' if strength == 'rcs' else 'all' }
    live: *link
  asserts:
  - ${ len(ranges_m) == len(velocities_mps) == len(rcs_m2 if strength == 'rcs' else snrs_db) }
  - ${ bool(sparse_isac.Link(tx_power_w, tx_gain_db, rx_gain_db, noise_figure_db)) }
  - ${ seed == int(seed) and seed >= 0 }
  - ${ -200 <= leakage_db <= 200 }
  - ${ all(isinstance(t, sparse_isac.Target) for t in from_grc.make_targets(strength, ranges_m, velocities_mps,
    snrs_db, rcs_m2, angles_deg, others, bodies)) }
  documentation: |-
    SNR is per sensing element, and positive velocity is approaching. One angle is that of all.
    Bodies has a word for each target, or one for all: point, car, walker, cyclist or drone.
    More targets is a list of sparse_isac.Target values, which may accelerate and have parts. Targets
    move unless their ranges are held. A change of the lists, or a message on `targets` (a dict of
    Target's fields, or a vector of such dicts), takes effect at the next CPI.

view:
  parameters:
  - id: max_range_m
    label: 'Range to (m, 0: auto)'
    dtype: real
    default: '0'
    hide: part
    live: true
  - id: max_speed_mps
    label: 'Speed to (m/s, 0: auto)'
    dtype: real
    default: '0'
    hide: part
    live: true
  - id: dynamic_range_db
    label: Dynamic range (dB)
    dtype: real
    default: '60'
    hide: part
    live: true
  - clutter
  inputs:
  - domain: message
    id: detections
    optional: true
  - domain: message
    id: status
    optional: true
  - domain: message
    id: tracks
    optional: true
  asserts:
  - ${ max_range_m >= 0 and max_speed_mps >= 0 }
  - ${ 10 <= dynamic_range_db <= 200 }
