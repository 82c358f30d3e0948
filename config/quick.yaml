# Merged into config.yaml: the paper's figures and claims on small images, in about a minute.
# These are not the paper's sizes, and the claims say so.

phantoms:
  forbild: {pixels: 48}
  torso: {pixels: 48}
  abdomen: {pixels: 64}

experiments:
  noiseless: {views: 144, detectors: 144, methods: [proposed, ncpd, nkm-plain, nkm, raywise]}
  noisy: {views: 144, detectors: 144, methods: [proposed, ncpd, nkm-plain, nkm]}
  aggregation: {views: 192, detectors: 192, methods: [proposed, proposed-median, proposed-l2mean]}
  noisy-strong: null
  four-bin: null
  fan: null
  dose_race: null

studies: null

# Jobs this small gain nothing from threads, so they run side by side.
timed_threads: 1
