label: Sparse ISAC Waveform
flags: [show_id]
call: from_grc.make_waveform

parameters:
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 24e9
- id: spacing_hz
  label: Spacing (Hz)
  dtype: real
  default: 120e3
- id: subcarriers
  label: Subcarriers
  dtype: real
  default: '1000'
- id: symbols
  label: Symbols per CPI
  dtype: real
  default: '720'
- id: antennas_m
  label: Antennas (m)
  dtype: raw
  default: None
  hide: ${ 'part' if antennas_m is None else 'none' }
- id: transmitters_m
  label: Transmitters (m)
  dtype: raw
  default: None
  hide: ${ 'part' if transmitters_m is None else 'none' }
- id: transmitter
  label: Split
  dtype: raw
  default: "'subcarrier'"
  hide: ${ 'all' if transmitters_m is None else 'none' }
- id: fft_size
  label: FFT size
  dtype: raw
  default: None
  hide: part
- id: cp_samples
  label: Prefix (samples)
  dtype: real
  default: '72'
  hide: ${ 'none' if prefixes == 'none' else 'all' }
- id: prefixes
  label: Standard prefixes
  dtype: enum
  default: none
  options: [none, lte, nr]
  option_labels: ['No', LTE, 5G NR]
  hide: ${ 'part' if prefixes == 'none' else 'none' }
- id: tdd
  label: TDD pattern
  dtype: string
  default: ''
  hide: ${ 'none' if tdd else 'part' }
- id: pilots
  label: Pilots
  dtype: enum
  default: qpsk
  options: [qpsk, ones, data]
  option_labels: [Seeded QPSK, Ones, Data stream]
  hide: part
- id: pilot_seed
  label: Pilot seed
  dtype: real
  default: '0'
  hide: ${ 'part' if pilots == 'qpsk' else 'all' }
- id: payload
  label: Payload
  dtype: bool
  default: 'False'
  hide: part
- id: sense_payload
  label: Sense on the payload
  dtype: bool
  default: 'False'
  hide: ${ 'part' if payload else 'all' }
- id: dc_null
  label: DC null
  dtype: bool
  default: 'False'
  hide: part
- id: backoff_db
  label: Back-off (dB)
  dtype: real
  default: '15'
  hide: part
- id: kind
  label: Allocation
  category: Allocation
  dtype: enum
  default: random
  options: [random, scattered, optimised, contiguous, comb, prs, nested, coprime, wichmann, explicit,
    full, file]
  option_labels: [Random, Random in time and frequency, Optimised, Contiguous, Comb, 5G NR PRS, Nested,
    Coprime, Wichmann, Explicit, Full, From a file]
- id: active
  label: Active subcarriers
  category: Allocation
  dtype: raw
  default: '200'
  hide: ${ 'none' if kind in ('random', 'scattered', 'optimised', 'contiguous', 'nested', 'coprime', 'wichmann')
    else 'all' }
- id: seed
  label: Seed
  category: Allocation
  dtype: real
  default: '1'
  hide: ${ 'part' if kind in ('random', 'scattered', 'optimised') else 'all' }
- id: step
  label: Step
  category: Allocation
  dtype: real
  default: '4'
  hide: ${ 'none' if kind in ('comb', 'prs') else 'all' }
- id: first
  label: First
  category: Allocation
  dtype: real
  default: '0'
  hide: ${ 'part' if kind in ('contiguous', 'comb', 'prs') else 'all' }
- id: indices
  label: Indices
  category: Allocation
  dtype: raw
  default: '[0, 1, 4, 6]'
  hide: ${ 'none' if kind == 'explicit' else 'all' }
- id: free
  label: Free subcarriers
  category: Allocation
  dtype: raw
  default: None
  hide: ${ 'part' if kind in ('random', 'scattered', 'optimised') else 'all' }
- id: symbol_step
  label: Symbol step
  category: Allocation
  dtype: real
  default: '1'
  hide: ${ 'part' if kind != 'file' else 'all' }
- id: path
  label: File
  category: Allocation
  dtype: file_open
  default: ''
  hide: ${ 'none' if kind == 'file' else 'all' }
- id: indexing
  label: Indices count
  category: Allocation
  dtype: enum
  default: auto
  options: [auto, zero, one, signed]
  option_labels: [As the values show, From 0, From 1, From the carrier]
  hide: ${ 'part' if kind == 'file' else 'all' }
- id: scheduled
  label: Scheduler
  category: Scheduler
  dtype: bool
  default: 'False'
  hide: ${ 'none' if scheduled else 'part' }
- id: load
  label: Traffic load
  category: Scheduler
  dtype: real
  default: '0.5'
  hide: ${ 'part' if scheduled else 'all' }
- id: scheduler_seed
  label: Seed
  category: Scheduler
  dtype: real
  default: '0'
  hide: ${ 'part' if scheduled else 'all' }
- id: block_subcarriers
  label: Subcarriers in a block
  category: Scheduler
  dtype: real
  default: '12'
  hide: ${ 'part' if scheduled else 'all' }
- id: slot_symbols
  label: Symbols in a slot
  category: Scheduler
  dtype: real
  default: '14'
  hide: ${ 'part' if scheduled else 'all' }

documentation: |-
  The numerology, the allocation and the pilots. Give this variable to every other block, so
  that the two ends cannot disagree.

  Subcarrier 0 is the lowest frequency. An FFT size of None takes the next power of two. For
  nested, coprime and Wichmann sets, None active subcarriers takes the fewest that span the
  band. Indices are one list, or a list of lists that repeats over the symbols. `sparse-isac
  design --save` writes a file to load here.

  The back-off is the RMS level below full scale. It is raised as far as needed not to clip.

  With LTE or NR prefixes, a CPI must be whole half milliseconds. A TDD pattern has a letter for
  each slot of 14 symbols, as in DDDSU: D is sent, U is silent, and S sends 10 symbols. A
  scheduler sends only the resource blocks that it grants, so choose the Full allocation to sense
  on all of them. Change the load while running in the mapper.

  Antennas is None for one receive antenna; or their positions along a line, as [0, 0.026]; or a
  ruler, as 'nested:6'. The blocks then have a port for each. Transmitters are the transmit antennas'
  positions on that line, or 'uniform:2'. Their split is 'subcarrier', 'symbol' or 'element', at
  random; 'comb' or 'turns', evenly; or an array with each element's transmitter.
variable: true
