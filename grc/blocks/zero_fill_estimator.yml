label: Zero-Fill Estimator
call: sparse_isac.zero_fill_estimator

parameters: [estimator]

documentation: |-
  The delay-Doppler periodogram with CFAR detection. Each peak is refined to the ML estimate. A
  target about 15 dB below another of the same speed is lost in its sidelobes.
