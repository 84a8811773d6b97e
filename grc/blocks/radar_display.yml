label: QT GUI Radar Display
call: sparse_isac.radar_display

parameters:
- waveform
- grid_in
- view
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

documentation: |-
  The range-Doppler map with the detections marked, the range profile, a table of targets, and
  the radio's lock and drops.

  Connect the channel grid, an estimator's `detections` and, with a radio, the aligner's
  `status`. It draws up to ten times a second and lets the CPIs between go by. The map is the
  zero-filled periodogram.

  A tracker's `tracks` add a plan view, and the spectrogram of the track that is chosen.
then: |2-

  ${gui_hint() % ('self.%s.widget' % id)}
