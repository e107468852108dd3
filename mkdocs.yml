# `make manual` builds the site, and `.venv/bin/mkdocs serve` shows it with its search. Neither needs the network.
site_name: msdsim
site_description: Simulate magic state distillation and check it against theory
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The site keeps the repository's layout, so every path below starts at the repository's root.
hooks: [docs/site/pages.py]
watch: [README.md, CHANGELOG.md, msdsim, validation]
nav:
  - Home: README.md
  - Tutorials:
      - docs/tutorial-code.md
      - docs/tutorial-circuit.md
      - docs/tutorial-device.md
  - Guides:
      - docs/own-code.md
      - docs/own-circuit.md
      - docs/noise.md
      - docs/diagnosis.md
      - docs/decoding.md
      - docs/factories.md
      - docs/choosing.md
      - docs/devices.md
      - docs/export.md
      - docs/large-jobs.md
  - Methods:
      - docs/theory.md
      - docs/engines.md
      - docs/fault-search.md
      - docs/sampling.md
      - docs/importance.md
      - docs/amplitudes.md
  - Evidence:
      - validation/README.md
      - validation/amplitudes.md
      - validation/cultivation.md
      - docs/benchmarks.md
      - benchmarks/results.md
  - Reference:
      - docs/commands.md
      - docs/python.md
      - circuits/README.md
  - Project:
      - CHANGELOG.md
      - docs/architecture.md

theme:
  name: material
  font: false  # The default fonts would come from Google.
  features: [content.code.copy, navigation.footer, navigation.tabs, search.highlight]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # Headings get the same anchors as on GitHub, so one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/keywords.py]
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            signature_crossrefs: true
