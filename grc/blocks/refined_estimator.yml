label: Refined Estimator
call: sparse_isac.refined_estimator

parameters: [estimator, fastest]

documentation: |-
  Fits all points and bodies together with their sidelobes, so that weak targets beside strong ones
  are found. A body is one detection with its extents. The window shapes only the profile and the map.
