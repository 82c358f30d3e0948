# Every key is described in config/README.md. Units are cm, keV and g/cm³.
# Paths start at the folder in which Snakemake runs.

materials:
  water: {compound: "Water, Liquid"}
  bone: {compound: bone} # ICRU-44 cortical bone

spectra:
  low: {kvp: 80, filters_mm: {Al: 2.5}}
  high: {kvp: 140, filters_mm: {Al: 2.5, Cu: 1}}
  counting:
    kvp: 120
    filters_mm: {Al: 2.5}
    detector: {thresholds_kev: [20, 34, 50, 70], fwhm_kev: 8}

phantoms:
  # A phantom that no experiment names gets one of its own. Add yours like this:
  # mine: {source: data/slice.dcm}
  forbild: {source: forbild, pixels: 128, width_cm: 10}
  torso: {source: abdomen, pixels: 256, width_cm: 10, crop_to_body: true, remove_couch: true, scale_to_unit: true}
  abdomen: {source: abdomen, pixels: 512, width_cm: 30}
  small-abdomen: {source: abdomen, pixels: 64, width_cm: 30}
  inserts:
    source: ellipses
    pixels: 128
    width_cm: 10
    materials: [water, bone, iodine]
    ellipses:
      - {material: water, density: 1, radius_cm: [4.5, 3.6]}
      - {material: bone, density: 1.92, centre_cm: [0, -2.2], radius_cm: 0.7, replace: true}
      - {material: bone, density: 0.4, centre_cm: [0, 2.4], radius_cm: [1.2, 0.4]}
      - {material: iodine, density: 0.005, centre_cm: [-2.4, 0.2], radius_cm: 0.8}
      - {material: iodine, density: 0.01, centre_cm: [0, 0.2], radius_cm: 0.8}
      - {material: iodine, density: 0.02, centre_cm: [2.4, 0.2], radius_cm: 0.8}

methods:
  proposed-median: {solver: proposed, aggregate: median}
  proposed-l2mean: {solver: proposed, aggregate: l2mean}
  # `nkm` has the order of views and the relaxation that suit it best. The paper mentions neither.
  nkm-plain: {solver: nkm, view_order: sequential, relaxation: 1}

experiments:
  # The paper's three. Each detector spans 1.41 image widths, and the second spectrum's views
  # lie halfway between the first's.
  noiseless:
    phantom: forbild
    spectra: [high, low]
    views: 384
    detectors: 384
    methods: [proposed, ncpd, nkm-plain, nkm, afire, raywise]
    iterations: 100
    figures: # The inserts differ from the brain by 1 % or less.
      windows: {basis_water: [-0.2, 1.2], basis_bone: [-0.2, 1.2], vmi_60kev: [-0.07, 0.4], vmi_100kev: [-0.05, 0.27]}
      zoom: {image: basis_water, centre_cm: [0, -0.9], width_cm: 6.6, window: [0.975, 1.005]}
  noisy:
    phantom: torso
    spectra: [high, low]
    views: 768
    detectors: 768
    noise: {snr_db_centred: 27.2}
    methods: [proposed, ncpd, nkm-plain, nkm, raywise]
    method_options: {nkm: {relaxation: 0.1}} # its best at this noise
    iterations: 50
    figures: # Noise and NCPD's bone go below zero.
      windows: {basis_water: [-0.3, 1.3], basis_bone: [-0.3, 1.1], vmi_60kev: [-0.05, 0.45], vmi_100kev: [-0.03, 0.3]}
      profile_cm: [[0, 4.5], [0, -4.5]]
  aggregation:
    phantom: abdomen
    spectra: [low, high]
    views: 1280
    detectors: 1280
    methods: [proposed, proposed-median, proposed-l2mean, raywise]
    iterations: 100
    figures:
      zoom: {image: vmi_60kev, centre_cm: [0.5, -2], width_cm: 13, window: [0.17, 0.27]}

  # The paper's 27.2 dB in its other reading.
  noisy-strong:
    phantom: torso
    spectra: [high, low]
    views: 768
    detectors: 768
    noise: {snr_db: 27.2}
    methods: [proposed, ncpd, nkm-plain, nkm, raywise, raywise-tv]
    method_options: {nkm: {relaxation: 0.01}}
    iterations: 50
  four-bin:
    phantom: inserts
    spectra: [counting]
    methods: [proposed, raywise]
    iterations: 100
    regions:
      iodine 5 mg/ml: {centre_cm: [-2.4, 0.2], radius_cm: 0.6}
  fan:
    phantom: forbild
    preset: kv-switching
    views: 768
    methods: [proposed, raywise]
    iterations: 50

  # Every solver over dose, on data from a finer grid: see docs/results/race.md.
  dose_race:
    phantom: small-abdomen
    data: {refinement: 4}
    methods: [image-domain, projection-domain, mechlem, proposed, afire, nkm, ncpd, raywise, raywise-tv]
    method_options: # These four do not adapt to noise. Their settings were chosen against the truth, on seed 7.
      proposed: {hann_cutoff: 0.5, iterations: 8}
      afire: {hann_cutoff: 0.5, iterations: 3}
      nkm: {relaxation: 0.1}
      ncpd: {iterations: 300}
    vmi_kev: [60]
    sweep: {noise.photons: [1e4, 1e5, 1e6], seed: [0, 1]}

# Sweeps over a small scan of their own: see docs/how-to/run-studies.md. `{}` runs a study with its defaults.
studies:
  phantom: {source: abdomen, pixels: 64, width_cm: 30}
  wrong_spectra:
    ensembles:
      calibration: {kvp_sd: 1, filter_sd_mm: 0.25, bowtie_sd: 0.05}
      detectors: {detector_sd: 0.02}
  coverage: {}
  ray_dependence: {}
  sampling: {}
  inverse_crime: {}
  options: {}
  theory:
    cases:
      standard: {}
      mild: {ray_dependence_scale: 0.01}
      thin: {ray_dependence_scale: 0.001, density_scale: 0.001}
  cone_angle: {helix_pitch: 0.5}
  # The paper's experiments above, with one setting that it leaves open changed at a time.
  choices: {}
