label: Autocorrelation Estimator
call: sparse_isac.autocorrelation_estimator

parameters:
- estimator
- id: window
  default: hann
- id: output
  options: [none, profile, virtual]
  option_labels: [Nothing, Range profile, Virtual signal]
- id: velocity
  label: Velocity too
  dtype: bool
  default: 'False'
  hide: part
  live: true

documentation: |-
  The paper's virtual-resource method. It gives range only, and needs no phase coherence between
  symbols. The window tapers the lags. The virtual signal is one item per CPI, from lag
  1 - subcarriers up, with its indices in a lags tag.
