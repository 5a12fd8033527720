site_name: wavecore
site_description: Invasion speeds, wave profiles and fast simulation for spatial epidemic models
use_directory_urls: false  # so that the built manual also works straight from disk; only its search needs a server
exclude_docs: |
  /kernel_signatures.py
  /test_examples.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css:
  - style.css

plugins:
  - search:
      separator: '[\s\-.]+'  # so that "simulate" finds wavecore.simulate
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/kernel_signatures.py]
            filters: ["!^_", "^__(call|getitem)__$"]
            heading_level: 3
            inherited_members: [fields, x]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - installing.md
      - tutorial.md
      - pitfalls.md
  - Models:
      - language.md
      - groups.md
      - generations.md
      - events.md
      - renewal.md
      - kernels.md
      - walls.md
      - model-files.md
      - catalogue.md
  - Results:
      - analysis.md
      - waves.md
      - simulation.md
      - maps.md
      - radial.md
      - long-runs.md
      - sweeps.md
      - pictures.md
  - Papers:
      - papers/influenza.md
      - papers/nonlocal-sir.md
      - papers/delayed-sir.md
      - papers/shifting-sir.md
  - Studies:
      - studies/latent-delay.md
      - studies/ages.md
      - studies/fitted-kernel.md
      - studies/vaccination-barrier.md
      - studies/seed-dispersal.md
      - studies/pulse-vaccination.md
      - studies/generation-interval.md
  - Reference:
      - command-line.md
      - api.md
      - formats.md
      - embedding.md
  - Methods:
      - convolution.md
      - stepping.md
      - benchmarks.md
      - architecture.md
      - contributing.md
      - glossary.md
