label: Refined Estimator
call: sparse_isac.refined_estimator

parameters: [estimator]

documentation: |-
  Cancels each target with its sidelobes and refines all together, so that weak targets beside
  strong ones are found. The window shapes only the profile and the map.
